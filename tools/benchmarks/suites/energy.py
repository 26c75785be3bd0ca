"""`ipm` on six stochastic PyPSA networks: free columns, long storage chains and degenerate networks.

The first run exports their matrices to `--folder`, which needs PyPSA. The time is that of `sspar.solve` in a fresh
process with a warm cache. `--against` runs another checkout in turn, whose failures count as the time limit.
"""

import json
import os
import subprocess
import sys
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.report import print_table, progress, relative_difference, seconds
from benchmarks.runs import ROOT

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "model_energy, 91 days": ("model_energy", {"days": 91}),
    "model_energy, a year": ("model_energy", {}),
    "rts in zones, a year": ("rts", {"days": 365, "zones": True}),
    "rts, a day": ("rts", {"days": 1}),
    "rts, a week": ("rts", {"days": 7}),
    "scigrid": ("scigrid", {}),
}
AGREEMENT = 1e-6

_SOLVE = """
import json, pathlib, sys, sspar
from benchmarks.pypsa_matrices import read
result = sspar.solve(read(pathlib.Path(sys.argv[1])), "ipm", threads=2, time_limit=float(sys.argv[2]))
print(json.dumps({key: getattr(result, key) for key in ("status", "iterations", "objective", "seconds")}))
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "pypsa", help="for the exported matrices")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--limit", type=float, default=120.0, help="seconds for a solve")


def run(arguments: Namespace) -> bool:
    roots = [ROOT, *filter(None, [arguments.against])]
    paths = [_exported(arguments.folder, *case) for case in CASES.values()]
    rows, ratios, is_right = [], [], True
    for root in roots:
        _solve(root, paths[0], arguments.limit)
    for name, path in zip(CASES, paths, strict=True):
        own, *others = (_solve(root, path, arguments.limit) for root in roots)
        is_right &= own["status"] == "optimal"
        for other in others:
            is_solved = other["status"] == "optimal"
            is_right &= not is_solved or relative_difference(own["objective"], other["objective"]) <= AGREEMENT
            ratios.append((other["seconds"] if is_solved else arguments.limit) / own["seconds"])
        cells = [(each["status"], each["iterations"], seconds(each["seconds"])) for each in (own, *others)]
        rows.append([name, *(str(cell) for part in cells for cell in part)])
        progress(" ".join(rows[-1]))
    print_table(["Network, with 8 scenarios", *["Status", "Iterations", "Time"] * len(roots)], rows)
    if ratios:
        print(f"The other checkout takes {geometric_mean(ratios):.2f} times as long, by the geometric mean.")
    return is_right


def _exported(folder: Path, function: str, settings: dict[str, Any]) -> Path:
    path = folder / ("-".join([function, *map(str, settings.values())]) + ".pickle")
    if not path.exists():
        from benchmarks import pypsa_matrices, pypsa_networks

        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            pypsa_matrices.export(getattr(pypsa_networks, function)(8, **settings), path)
    return path


def _solve(root: Path, path: Path, limit: float) -> dict[str, Any]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(root), str(ROOT / "tools")])}
    command = [sys.executable, "-P", "-c", _SOLVE, str(path), str(limit)]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout)
