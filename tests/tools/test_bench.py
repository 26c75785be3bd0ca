"""The benchmark's logic on tiny problems. Nothing here depends on how long anything takes."""

import json
import os
import subprocess
import sys

from tests.formats.smps.triples import OPTIMUM, write
from tests.support import ROOT


def bench(*arguments, data=""):
    command = [sys.executable, ROOT / "tools" / "bench", *map(str, arguments), "--layouts", "1x1", "--repeats", "1"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"SSPAR_DATA": str(data)})
    headings, _, *rows = [line[2:-2].split(" | ") for line in done.stdout.splitlines() if line.startswith("|")]
    return done.returncode, [dict(zip(headings, row, strict=True)) for row in rows]


def test_a_peer_confirms_the_objective(tmp_path):
    code, [row] = bench("peers", write(tmp_path), "--set", "solver.method=extensive", "--peers", "simplex")
    assert (code, float(row["Objective"])) == (0, OPTIMUM)
    assert float(row["Largest difference"]) < 1e-9


def test_a_capped_peer_gives_a_lower_bound(tmp_path):
    code, [row] = bench("peers", write(tmp_path), "--set", "solver.method=extensive", "--peers", "ipx", "--cap", 0)
    assert code == 0
    assert (row["ipx"][0], row["Fastest peer / sspar"][0], row["Largest difference"]) == (">", ">", "no peer finished")


def test_a_wrong_value_or_a_missing_refusal_fails(tmp_path):
    (tmp_path / "smps").mkdir()
    expected = {
        "sampled": {"stages": 2},
        "wrong": {"stages": 2, "relaxed": OPTIMUM * 1.00001},
        "accepted": {"refuse": "for no reason"},
    }
    for name in expected:
        write(tmp_path / "smps" / name)
    (tmp_path / "smps" / "expected.json").write_text(json.dumps(expected))
    code, rows = bench("instances", "--method", "extensive", data=tmp_path)
    assert (code, [row["Check"] for row in rows]) == (1, ["ok", "FAILS", "FAILS"])
