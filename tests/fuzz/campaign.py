"""Give generated inputs to `sspar solve`, many in one process, and judge how each ends.

A case is a reader's name and a seed. `python -m tests.fuzz.campaign FOLDER PATIENCE READER:SEED` runs one and leaves
its files in FOLDER.
"""

import faulthandler
import gc
import io
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import traceback
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import yaml

from tests.fuzz.dice import Dice, damaged
from tests.fuzz.model_grammar import case_job, hydro_job, series_job
from tests.fuzz.smps_grammar import smps_job
from tests.fuzz.spec_grammar import FILES, spec_text

JOBS = {
    "mps": smps_job,
    "lp": partial(smps_job, lp=True),
    "matpower": case_job,
    "series": series_job,
    "hydro": hydro_job,
}
READERS = (*JOBS, "spec")
MEMORY_CAP = 4 * 2**30
# Seconds of CPU time after which a case counts as hung. One may have to compile a method's kernels.
PATIENCE = 240

# Whatever a spec asks for, a case stays in its folder, on one core, and small.
_BOUNDS = ("resources.memory=1G", "resources.check_memory=true", "solver.time_limit=1s")
_FLAGS = ("--out", "run", "--ranks", "1", "--threads", "1", *(word for key in _BOUNDS for word in ("--set", key)))


class Verdict(NamedTuple):
    """`outcome` is `refused`, the status of the solve, or `FAULT`."""

    case: str
    outcome: str
    detail: str = ""


def run_campaign(cases, patience=PATIENCE):
    """A verdict on each case. When one kills the process or hangs, another process goes on with the rest."""
    verdicts = []
    while rest := cases[len(verdicts) :]:
        with TemporaryDirectory(prefix="sspar-fuzz-") as folder:
            command = [sys.executable, "-m", "tests.fuzz.campaign", folder, str(patience), *rest[:5000]]
            done = subprocess.run(command, capture_output=True, errors="replace", cwd=Path(__file__).parents[2])
        found = [Verdict(*json.loads(line)) for line in done.stdout.splitlines() if line.startswith('["')]
        verdicts += found
        if done.returncode:
            what = "hung" if done.returncode == -signal.SIGVTALRM else f"ended with code {done.returncode}"
            verdicts.append(Verdict(rest[len(found)], "FAULT", f"the process {what}\n{done.stderr[-1500:]}"))
    return verdicts


def files_of(case):
    reader = case.partition(":")[0]
    dice = Dice(case)
    if reader == "spec":
        dice.wildness = dice.pick(0, 0.05, 0.2)
        files, target = FILES | {"job.yaml": spec_text(dice)}, "job.yaml"
    else:
        dice.wildness = dice.pick(0, 0.002, 0.01, 0.04)
        problem, files = JOBS[reader](dice)
        target = dice.choice(list(files))
        solver = {"method": dice.pick("auto", "ipm", "lshaped", "simplex", "extensive", "integer")}
        # The smallest hydro problem takes a tenth of a second to solve, and its first iterations meet all its numbers.
        solver |= {"max_iterations": 3} if reader == "hydro" else {}
        files["job.yaml"] = yaml.safe_dump({"problem": problem, "solver": solver})
    data = {name: text.encode(errors="replace") for name, text in files.items()}
    return data | {target: damaged(dice, files[target])} if dice.chance(0.45) else data


def try_case(case):
    """Solve the case in the working folder."""
    from sspar.cli import main

    for name, data in files_of(case).items():
        Path(name).write_bytes(data)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            code = main(["solve", "job.yaml", *_FLAGS])
            if code == 2 and "sspar: error: method " in stream.getvalue():
                code = main(["solve", "job.yaml", *_FLAGS, "--method", "auto"])
            if code != 2:
                _check_frozen_spec()
        except Exception:
            return Verdict(case, "FAULT", traceback.format_exc())
    errors, result = stream.getvalue(), Path("run/result.json")
    if "Traceback" in errors or "could not be written" in errors:
        return Verdict(case, "FAULT", errors)
    if code == 2 and (cause := re.search(r"^sspar: error: (\S.*)", errors, re.MULTILINE)):
        return Verdict(case, "refused", cause[1][:300])
    if code != 2 and result.exists():
        return Verdict(case, json.loads(result.read_text())["status"])
    return Verdict(case, "FAULT", f"exit code {code}: {errors}")


def _check_frozen_spec():
    """What a run stores must be read back by `resume`, and must make a batch script."""
    from sspar.jobs.spec.reader import load_spec
    from sspar.schedulers.script import slurm_script

    if Path("run/result.json").exists():
        spec = load_spec("run/spec.yaml")
        if not any("\0" in line for line in spec.scheduler.setup):
            slurm_script(spec, Path("/run"), "pmi2").encode()


def _work(folder, patience, cases):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    faulthandler.enable()
    faulthandler.register(signal.SIGVTALRM, chain=True)
    for case in cases:
        place = folder / "case"
        shutil.rmtree(place, ignore_errors=True)
        place.mkdir(parents=True)
        os.chdir(place)
        signal.setitimer(signal.ITIMER_VIRTUAL, patience)
        print(json.dumps(try_case(case)), flush=True)
        # A command freezes the heap as it ends.
        gc.unfreeze()


if __name__ == "__main__":
    _work(Path(sys.argv[1]).resolve(), float(sys.argv[2]), sys.argv[3:])
