"""Store run directories of this release for later releases to open: `python tools/store_runs.py tests/stored_runs/N`.

Each run is stopped in mid-solve, but for one that finishes. `objectives.json` has each problem's optimum by HiGHS on
the extensive form. Name runs after the folder to store only those. A stored folder is never made again or edited.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import yaml

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import sspar
from sspar.files import remove
from tests.methods.lshaped.integer.problems import server_location
from tests.models import small_grid
from tests.newsvendor import write_newsvendor

PLACEHOLDER = "/STORED"
"""Stands for the folder in the paths of the stored files. The test puts its own copy's path there."""


class Run(NamedTuple):
    problem: dict[str, Any]
    solver: dict[str, Any]
    ranks: int = 1


def runs_on(inputs: Path) -> dict[str, Run]:
    news = {"kind": "smps", "path": str(write_newsvendor(inputs / "news", products=4, budget=95)), "scenarios": 12}
    grid = small_grid.write_files(inputs)
    dispatch, relaxed = {"kind": "dispatch", **grid}, {"kind": "commitment", "relax_integers": True, **grid}
    sampled = {"kind": "dispatch", "case": "synthetic:20", "hours": 3, "scenarios": 3}
    commitment = {"kind": "commitment", "case": "synthetic:30", "hours": 6, "scenarios": 3, "start": 4}
    sspar.write_smps(server_location(), inputs / "servers")
    servers = {"kind": "smps", "path": str(inputs / "servers")}
    cold = {"method": "lshaped", "crash": "none"}
    return {
        "auto": Run(news, {"method": "auto", "max_iterations": 3}),
        "ipm-on-2-ranks": Run(dispatch, {"method": "ipm", "max_iterations": 4}, ranks=2),
        "auto-commitment": Run(relaxed, {"method": "auto", "max_iterations": 4}),
        "auto-hydro": Run({"kind": "hydro", "scenarios": 1}, {"method": "auto", "max_iterations": 5}),
        "lshaped-on-2-ranks": Run(news | {"sampling": "latin_hypercube"}, cold | {"max_iterations": 2}, ranks=2),
        "lshaped-dispatch": Run(sampled, cold | {"max_iterations": 2}),
        "simplex-on-2-ranks": Run(news, {"method": "simplex", "max_iterations": 20}, ranks=2),
        "simplex-primal": Run(dispatch, {"method": "simplex", "algorithm": "primal", "max_iterations": 30}),
        "integer-on-2-ranks": Run(commitment, {"method": "integer", "max_iterations": 1}, ranks=2),
        "lshaped-integer": Run(servers, {"method": "lshaped", "max_iterations": 12}),
        "finished": Run(news, {"method": "simplex"}),
    }


def solve(run: Run, out: Path) -> dict[str, Any]:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as spec:
        yaml.safe_dump({"name": out.name, "problem": run.problem, "solver": run.solver}, spec)
        spec.flush()
        layout = ["--ranks", str(run.ranks), "--threads", "1"]
        command = [sys.executable, "-P", "-m", "sspar", "solve", spec.name, "--out", str(out), "--quiet", *layout]
        code = subprocess.run(command, timeout=600).returncode
    if code != (4 if "max_iterations" in run.solver else 0):
        sys.exit(f"{out.name} ended with exit code {code}: a stored run must stop at its limit, if it has one")
    return json.loads((out / "result.json").read_text())


def make_anonymous(run: Path, folder: Path) -> None:
    """Take out the host's name and the paths of this machine. The report is left out, since it is drawn anew."""
    for name in ("report.html", ".lock"):
        (run / name).unlink()
    for name in ("spec.yaml", "log.txt", "result.json", "state.json"):
        text = (run / name).read_text().replace(str(folder), PLACEHOLDER)
        (run / name).write_text(text.replace(json.dumps(os.uname().nodename), '"host"'))


def main(folder: Path, chosen: list[str]) -> None:
    (folder / "inputs").mkdir(parents=True)
    objectives = {}
    for name, run in runs_on(folder / "inputs").items():
        if name in chosen or not chosen:
            solve(run, folder / name)
            make_anonymous(folder / name, folder)
            with tempfile.TemporaryDirectory() as scratch:
                objectives[name] = solve(Run(run.problem, {"method": "extensive"}), Path(scratch, name))["objective"]
    specs = "".join(spec.read_text() for spec in folder.glob("*/spec.yaml"))
    for unused in (path for path in (folder / "inputs").iterdir() if f"/inputs/{path.name}" not in specs):
        remove(unused)
    (folder / "objectives.json").write_text(json.dumps(objectives, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
