"""A problem with a known optimum, as SMPS files, and the `sspar` command to solve it with."""

import json
import os
import subprocess
import sys

# Each product is bought at 1 and sold at 3 up to its demand, which is 10, 20, 30 or 40 with equal probability.
# It pays to buy 30, and to sell 22.5 on average.
ORDER = 30.0
COST_PER_PRODUCT = 30.0 - 3 * 22.5

SSPAR = [sys.executable, "-m", "sspar"]


def write_newsvendor(folder, products=2, names=None, budget=1000, extra=""):
    """Write a triple with 4**products scenarios. `extra` is added to the end of the core file."""
    folder.mkdir(parents=True, exist_ok=True)
    buy, each = names or [f"buy{k}" for k in range(products)], range(products)
    core = ["NAME news", "ROWS", " N cost", " L budget", *(f" L stock{k}\n L demand{k}" for k in each), "COLUMNS"]
    core += [f" {buy[k]} cost 1 budget 1\n {buy[k]} stock{k} -1" for k in each]
    core += [f" sell{k} cost -3 stock{k} 1\n sell{k} demand{k} 1" for k in each]
    core += ["RHS", f" rhs budget {budget}", *(f" rhs demand{k} 25" for k in each), f"{extra}ENDATA\n"]
    outcomes = [f" rhs demand{k} {demand} later 0.25" for k in each for demand in (10, 20, 30, 40)]
    (folder / "news.cor").write_text("\n".join(core))
    (folder / "news.tim").write_text(f"TIME news\nPERIODS\n {buy[0]} budget now\n sell0 stock0 later\nENDATA\n")
    (folder / "news.sto").write_text("\n".join(["STOCH news", "INDEP DISCRETE", *outcomes, "ENDATA\n"]))
    return folder


def sspar(*arguments, cwd, code=0, env=None, command=SSPAR):
    """Run the command, and check its exit code and that it showed no traceback."""
    words = ["timeout", "-k", "5", "400", *command, *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, cwd=cwd, env=os.environ | (env or {}))
    assert done.returncode == code, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    return done


def result_of(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((run / "result.json").read_text(), parse_constant=refuse)


def contents(folder):
    """Every file below `folder` but the log, which may note a refusal."""
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != "log.txt"]
    return {path.relative_to(folder): path.read_bytes() for path in files}
