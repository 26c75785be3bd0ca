"""Run directories that earlier releases wrote, by `tools/store_runs.py`. A failure here is a break: never edit them."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.newsvendor import result_of
from tests.support import ROOT

STORED = ROOT / "tests" / "stored_runs"
RUNS = sorted(str(spec.parent.relative_to(STORED)) for spec in STORED.glob("*/*/spec.yaml"))

# One process for all the commands, since each start costs a second.
COMMANDS_IN_TURN = """
import contextlib, io, json, sys
from sspar.cli import main
answers = []
for words in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.redirect_stderr(text):
        answers.append([main(words), text.getvalue()])
print(json.dumps(answers))
"""


def commands_on(run):
    unlimited = ["--ranks", "1", "--set", "solver.max_iterations=null"]
    warm = ["solve", run / "spec.yaml", *unlimited, "--set", f"solver.warm_start={run}", "--out", f"{run}-warm"]
    finished = result_of(run)["status"] == "optimal"
    return {
        "status": ["status", run],
        "report": ["report", run],
        **({"warm": warm} if (run / "warm_start.npz").exists() else {}),
        "resume": ["resume", run, *([] if finished else unlimited)],
    }


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The folder of the copies, and the exit code and output of each command on each of them."""
    copies = shutil.copytree(STORED, tmp_path_factory.mktemp("stored") / "runs")
    for spec in copies.glob("*/*/spec.yaml"):
        spec.write_text(spec.read_text().replace("/STORED", str(spec.parent.parent)))
    commands = {(run, name): words for run in RUNS for name, words in commands_on(copies / run).items()}
    script = json.dumps(list(commands.values()), default=str)
    done = subprocess.run([sys.executable, "-c", COMMANDS_IN_TURN], input=script, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return copies, dict(zip(commands, json.loads(done.stdout), strict=True))


def assert_solved(result, run):
    release, name = run.split("/")
    optimum = json.loads((STORED / release / "objectives.json").read_text())[name]
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(optimum, rel=1e-6))


def test_every_stored_run_still_opens(opened):
    copies, answers = opened
    assert len(RUNS) >= 11
    for run in RUNS:
        stored = result_of(STORED / run)
        for command, expected in (("status", stored["status"].partition("_")[0]), ("report", "report.html")):
            code, text = answers[run, command]
            assert (code, expected in text) == (0, True), (run, text)

        code, text = answers[run, "resume"]
        resumed = result_of(copies / run)
        began = "has finished already" if stored["status"] == "optimal" else "Resuming from the checkpoint"
        assert (code, began in text, "warning" in text) == (0, True, False), (run, text)
        assert resumed["method"] == stored["method"], run
        assert resumed["iterations"] >= stored["iterations"], run
        assert_solved(resumed, run)

        if (run, "warm") in answers:
            assert answers[run, "warm"][0] == 0, (run, answers[run, "warm"][1])
            assert_solved(result_of(copies / f"{run}-warm"), run)
    # The stored basis is optimal, so a solve that has read it has nothing left to do.
    assert result_of(copies / "1/finished-warm")["iterations"] == 0
