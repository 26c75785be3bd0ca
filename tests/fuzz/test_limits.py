import json
import subprocess
import sys

from tests.fuzz.hostile import CASES
from tests.support import ROOT


def test_input_past_a_limit_is_refused_under_a_cap_on_memory(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tests.fuzz.hostile", tmp_path], capture_output=True, text=True, cwd=ROOT
    )
    answers = {name: (code, text) for name, code, text in map(json.loads, done.stdout.splitlines())}
    assert done.returncode == 0, f"after {list(answers)[-1:]}: {done.stderr}"
    assert {
        name: (code, text[-400:]) for name, (code, text) in answers.items() if code != 2 or CASES[name][0] not in text
    } == {}
    assert list(answers) == list(CASES)
