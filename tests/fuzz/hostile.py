"""Input that is past a limit, or that would keep a careless reader busy for hours.

`python -m tests.fuzz.hostile FOLDER` solves each under a cap on memory, and prints its exit code and its messages.
"""

import gzip
import io
import json
import os
import resource
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from tests.formats.series.exports import edited, workbook, zipped
from tests.formats.smps.triples import CORE, STOCH, TIME
from tests.models.small_grid import case_text

SPARE_BYTES = 600 * 2**20
# Of CPU time, for a case that needs under a second. This tells a hang from a refusal, and measures no speed.
PATIENCE_SECONDS = 30
MILLION = 10**6


def smps(core=CORE, time=TIME, stoch=STOCH, keys=""):
    return {"job.yaml": f"problem: {{path: . {keys}}}", "p.cor": core, "p.tim": time, "p.sto": stoch}


def spec(text):
    return {"job.yaml": text}


def grid(keys):
    return spec(f"problem: {{kind: dispatch, {keys}}}")


def case(statements):
    return grid("case: a.m") | {"a.m": case_text() + statements}


def load(text):
    return grid("case: 'synthetic:5', load: a.csv") | {"a.csv": text}


def packed(piece, mebibytes):
    """Members of a gzip file may follow one another."""
    return gzip.compress(b"STOCH\nINDEP\n") + gzip.compress(piece * (2**20 // len(piece))) * mebibytes


def _book(rows, start=b""):
    """A workbook with more rows, and another start, in the XML of its sheet."""
    book = workbook(a=[["hour", "MW"], [0, 1]])
    return load(edited(book, lambda xml: start + xml.replace(b"</sheetData>", rows + b"</sheetData>")))


def _aliases(leaf):
    return f"a0: &a0 {leaf}\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(12))


def _lone_entries(count):
    """Each scenario sets an entry of its own, so that the table of outcomes is square."""
    columns = "".join(f" z{k} COST 1\n" for k in range(count))
    scenarios = "".join(f" SC s{k} ROOT {1 / count}\n z{k} COST 2\n" for k in range(count))
    return smps(CORE.replace("RHS\n", f"{columns}RHS\n", 1), stoch=f"STOCH\nSCENARIOS\n{scenarios}ENDATA\n")


def _coins(count):
    entries = [
        f"{name} {row}" for name in ("RHS", "FLOUR", "OVEN", "BAKE", "BUY") for row in ("DOUGH", "HEAT", "DEMAND")
    ]
    lines = "".join(f" {entry} {value} {1 / count}\n" for entry in entries for value in range(count))
    return smps(stoch=f"STOCH\nINDEP\n{lines}ENDATA\n")


# Name → a part of the refusal, and the files. A number stands for a file of so many zero bytes.
CASES = {
    "gzip of one byte": ("expands more than the limit of 500", lambda: smps(stoch=packed(b"\n", 4096))),
    "gzip past memory": ("reading the file would take", lambda: smps(stoch=packed(b" BL b T 1\n* %50a\n" % 1, 4096))),
    "file past memory": ("reading the file would take", lambda: smps(stoch=2**31)),
    "file past the limit": ("limit of 64 GiB", lambda: smps(stoch=2**36 + 1)),
    "endless line": ("zero:1: this line is longer than the limit of 64 MiB", lambda: grid("case: /dev/zero")),
    "long number": ("p.cor:9: expected a finite", lambda: smps(CORE.replace("1.0 ", "1" * MILLION + "x ", 1))),
    "huge entry": ("p.cor:10: '-1.7e308' is beyond", lambda: smps(CORE.replace("-2.0", "-1.7e308"))),
    "lp without a number": ("p.cor:4: a constant term", lambda: smps("min\n x\nst\n c: x + inf >= inf\nend")),
    "square table": ("p.sto:3: 12,000 outcomes of 12,000 random entries would take", lambda: _lone_entries(12_000)),
    "combinations": ("too many to list", lambda: _coins(100)),
    "sample": ("from 1 to 1,000,000,000", lambda: smps(keys=", scenarios: 1000000001")),
    "sample past memory": ("the job needs about", lambda: smps(keys=", scenarios: 200000000")),
    "aliases": ("the limit is 200,000 values", lambda: spec(_aliases("x"))),
    "aliases of long text": ("the limit is 8,388,608 characters", lambda: spec(_aliases("x" * 10_000))),
    "alias of itself": ("the limit is 20 levels", lambda: spec("problem: &a {<<: *a}")),
    "deep yaml": ("job.yaml:1: the YAML is too deeply nested", lambda: spec("[" * MILLION)),
    "long spec": ("limit of 8 MiB", lambda: spec(2**23 + 1)),
    "many faults": ("and perhaps more", lambda: spec("".join(f"key{k}: 1\n" for k in range(2000)))),
    "escape": ("job.yaml:2: not valid YAML", lambda: spec('version: 1\nname: "\\UFFFFFFFF"')),
    "long duration": ("should be a duration", lambda: spec(f"checkpoint: {{every: {'1' * 100_000}!}}")),
    "endless duration": ("should be a finite", lambda: spec(f"checkpoint: {{every: '{'9' * 400}:00'}}")),
    "ranks": ("less than or equal to 10000000", lambda: spec("resources: {ranks: 10000001}")),
    "hours": ("less than or equal to 8784", lambda: grid("case: 'synthetic:5', hours: 8785")),
    "wind scenarios": ("less than or equal to 1000000000", lambda: grid(f"case: 'synthetic:5', scenarios: {10**30}")),
    "buses": ("from 5 to 100,000 buses", lambda: grid("case: 'synthetic:100001'")),
    "buses in 5,000 digits": ("needs a number of buses", lambda: grid(f"case: 'synthetic:{'9' * 5000}'")),
    "buses times hours": ("over 8,784 hours would take", lambda: grid("case: 'synthetic:3000', hours: 8784")),
    "sites": ("the limit is 10,000", lambda: grid(f"case: 'synthetic:5', wind_buses: {[1] * 10_001}")),
    "doubled table": ("compute more than the limit", lambda: case("a = 1:99;\n" + "a = [a a];\n" * 60)),
    "squared table": ("compute more than the limit", lambda: case("a = 0 * (1:999) + 1; a = [a a a]; a = a(a, a)")),
    "endless loop": ("more than the limit of", lambda: case("while true, end")),
    "huge table": ("compute more than the limit", lambda: case("a(1e6, 1e6) = 1;")),
    "deep blocks": ("the limit is 64", lambda: case("if 1\n" * MILLION)),
    "deep cells": ("the limit is 64", lambda: case("a = 1; while true, a = {a}; end")),
    "deep brackets": ("the limit is 64", lambda: case("a = " + "[(" * MILLION)),
    "open comments": ("cannot interpret", lambda: case("%{\n" * 100_000 + "?")),
    "long blanks": ("cannot interpret", lambda: case("a = [1" + " " * MILLION + "?]")),
    "huge load": ("row 1 of bus: PD is infinite, or beyond", lambda: case("mpc.bus(1, 3) = 1e300;")),
    "long heading": ("a.csv:1: a cell is longer", lambda: load(f"hour,{'(' * 100_000}\n0,1\n1,1\n")),
    "empty rows": ("nearly empty", lambda: load(",".join(f"c{k}" for k in range(30_000)) + "\n1,1" * 30_000)),
    "last date": ("a.csv:2: there is no date", lambda: load("time,MW\n9999-12-31 24:00,1\n9999-12-31 24:00,1\n")),
    "letter like an i": (
        "a.csv:2: there is no date",
        lambda: load("time,MW\n1 aİa 2020 00:00,1\n1 aİa 2020 01:00,1\n"),
    ),
    "huge cell": ("a.csv:3: in column 'MW', '1e200' is not", lambda: load("hour,MW\n0,1\n1,1e200\n")),
    "series of one row each": (
        "but rows for few of them",
        lambda: load("area,hour,MW\n" + "".join(f"{k},{k},1\n" for k in range(30_000))),
    ),
    "columns of text": (
        "limit of 100 columns hold text",
        lambda: load(",".join(f"c{k}" for k in range(30_000)) + f"\n1{',a' * 29_999}" * 3),
    ),
    "open tags": ("has no table", lambda: load("<table>" + "<a <!-- " * MILLION + "<" + "a" * MILLION)),
    "zip of one byte": ("expands more than the limit of 500", lambda: load(zipped({"a.csv": b"\n" * 2**27}))),
    "endless row of a workbook": ("the workbook would take", lambda: _book(b"<row>%b</row>" % (b"<c/>" * 10**7))),
    "far row of a workbook": ("spans more cells", lambda: _book(b'<row r="999999999999"><c><v>1</v></c></row>')),
    "far cells of a workbook": ("spans more cells", lambda: _book(b'<row><c r="XFD1"><v>1</v></c></row>' * 10**4)),
    "entities": ("defines XML entities", lambda: _book(b"", b'<!DOCTYPE a [<!ENTITY b "c">]>')),
    "sheets": ("limit of 256 sheets", lambda: load(workbook(**{f"s{k}": [] for k in range(257)}))),
    "stations": (
        "a.csv:5002: the river has more than the limit",
        lambda: spec("problem: {kind: hydro, plants: a.csv}") | {"a.csv": "i,Hmax\n" + "Mill,1\n" * 5001},
    ),
}


def _write(files):
    for name, content in files.items():
        with Path(name).open("wb") as file:
            if isinstance(content, int):
                file.truncate(content)
            else:
                file.write(content.encode() if isinstance(content, str) else content)


def _solve(folder, files):
    from sspar.cli import main

    folder.mkdir()
    os.chdir(folder)
    _write(files)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        code = main(["solve", "job.yaml", "--threads", "1", "--method", "extensive"])
    for name in files:
        Path(name).unlink()
    return code, errors.getvalue()


def _solve_all(folder):
    # The cap comes on top of the libraries, whose address space differs from machine to machine.
    assert _solve(folder / "first", grid("case: 'synthetic:5', hours: 2, scenarios: 1"))[0] == 0
    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for name, (_, files) in CASES.items():
        signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE_SECONDS)
        print(json.dumps([name, *_solve(folder / name, files())]), flush=True)


if __name__ == "__main__":
    _solve_all(Path(sys.argv[1]).resolve())
