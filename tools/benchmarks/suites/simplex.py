"""The simplex method: against the dual simplex methods of HiGHS and Clp without presolve, on two ranks, and re-solving.

rate: iterations a second on one core, from the slack basis and from the optimal basis of another sample.
optimal: sspar as a whole process with its default start, against the peers' solves alone.
ranks: iterations a second on relaxed commitment, after the fractional units are switched on.
resolve: iterations after one first-stage bound changes, against those from the slack basis.
"""

import json
import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import sspar
from benchmarks.report import BenchmarkError, print_table, progress, relative_difference, seconds
from benchmarks.runs import INSTANCES, ROOT, Job, add_run_arguments, measure, median_seconds, positive
from benchmarks.solvers import Attempt, attempt
from sspar.parallel.launch import INSTALL_MPI, find_mpi
from sspar.parallel.machine import available_memory

PEERS = {"HiGHS": "highs-dual", "Clp": "clp-dual"}
AGREEMENT = 1e-6
# Peers are cut off a little above the target of five times sspar's time.
CAP = 5.5


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--instances", nargs="+", default=["storm", "ssn"], metavar="NAME", help="names or paths")
    parser.add_argument("--scenarios", type=positive, default=1000)
    parser.add_argument("--seconds", type=float, default=4, help="rate: how long sspar iterates (default 4)")
    parser.add_argument("--case", default="synthetic:1908", help="ranks: the grid (default synthetic:1908)")
    parser.add_argument("--hours", type=positive, default=4, help="ranks: hours (default 4)")
    parser.add_argument("--wind-scenarios", type=positive, default=8, help="ranks: scenarios (default 8)")
    parser.add_argument("--iterations", type=positive, default=400, help="ranks: iterations to time (default 400)")
    parser.add_argument("--changes", type=positive, default=7, help="resolve: bounds to change (default 7)")
    parser.add_argument("--cold-seconds", type=float, default=25, help="resolve: cap on the cold start (default 25)")
    add_run_arguments(parser, "2x1")


def run(arguments: Namespace) -> bool:
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        return all([PARTS[part](arguments, Path(scratch)) for part in arguments.parts])  # noqa: C419  (run them all)


def _path(name: str) -> Path:
    return Path(name) if Path(name).exists() else INSTANCES / name


def _problem(name: str, arguments: Namespace, seed: int = 1) -> Any:
    return sspar.read_smps(_path(name), scenarios=arguments.scenarios, seed=seed).relaxed()


def _exported(name: str, arguments: Namespace, scratch: Path) -> Path:
    path = scratch / f"{_path(name).stem}.mps"
    if not path.exists():
        sspar.write_mps(_problem(name, arguments), path)
    return path


def _rate(arguments: Namespace, scratch: Path) -> bool:
    """The peers do as many iterations as sspar did. sspar's time includes its set-up and check, theirs does not."""
    rows, file = [], scratch / "basis.npz"
    for name in arguments.instances:
        problem = _problem(name, arguments)
        bases = {
            "slack": sspar.solve(problem, "simplex", first_basis="slack", max_iterations=0).basis,
            "another sample's optimum": sspar.solve(_problem(name, arguments, seed=2), "simplex").basis,
        }
        for label, basis in bases.items():
            own = sspar.solve(problem, "simplex", threads=1, warm_start=basis, time_limit=arguments.seconds)
            basis.save(file)
            rate, overrides = own.iterations / own.seconds, {"basis": file, "iterations": own.iterations}
            path, cap = _exported(name, arguments, scratch), 2 * arguments.seconds
            tried = [attempt(peer, path, cap, available_memory(), overrides) for peer in PEERS.values()]
            progress(f"{name}, {label}: sspar {own.iterations} iterations in {seconds(own.seconds)}; {tried}")
            rates = [
                (each.iterations or own.iterations * (each.status == "capped")) / (each.seconds or 1) for each in tried
            ]
            cells = [
                f"{'< ' * (each.status == 'capped')}{speed:,.0f}" if speed else each.status
                for each, speed in zip(tried, rates, strict=True)
            ]
            is_bound = tried[rates.index(max(rates))].status == "capped"
            ratio = f"{'> ' * is_bound}{rate / max(rates):.2f}" if max(rates) else "no peer iterated"
            rows.append([_path(name).stem, label, f"{own.iterations:,}", f"{rate:,.0f}", *cells, ratio])
    headings = ["Problem", "Basis", "Iterations", *(f"{solver}, a second" for solver in ("sspar", *PEERS))]
    print_table([*headings, "sspar / faster peer (target 0.5)"], rows)
    return True


def _optimal(arguments: Namespace, scratch: Path) -> bool:
    rows, agreed = [], True
    for name in arguments.instances:
        settings = ("solver.method=simplex", "problem.seed=1", "problem.relax_integers=true", *arguments.set)
        job = Job(str(_path(name)), arguments.scenarios, settings)
        runs = min(measure(job, arguments.layouts, arguments.repeats, arguments.timeout).values(), key=median_seconds)
        own, result, path = median_seconds(runs), runs[0].result, _exported(name, arguments, scratch)
        tried = [attempt(peer, path, CAP * own, available_memory()) for peer in PEERS.values()]
        finished = [each for each in tried if each.status == "optimal"]
        agreed &= all(relative_difference(each.objective, result["objective"]) <= AGREEMENT for each in finished)
        if finished:
            ratio = f"{min(each.seconds for each in finished) / own:.1f}"
        else:
            ratio = f"> {CAP}" if any(each.status == "capped" for each in tried) else "every peer failed"
        rows.append(
            [job.name, result["iterations"], f"{result['objective']:.10g}", seconds(own), *map(_time, tried), ratio]
        )
    print_table(["Problem", "Iterations", "Objective", "sspar", *PEERS, "Faster peer / sspar (target 5)"], rows)
    if not agreed:
        print("A peer's objective DISAGREES.")
    return agreed


def _time(tried: Attempt) -> str:
    return {"optimal": "", "capped": "> "}.get(tried.status, f"{tried.status} after ") + seconds(tried.seconds)


def _ranks(arguments: Namespace, scratch: Path) -> bool:
    library = find_mpi()
    if library is None:
        raise BenchmarkError(f"the part `ranks` needs an MPI library: {INSTALL_MPI}")
    sizes = (arguments.case, arguments.hours, arguments.wind_scenarios, arguments.iterations)
    program = [sys.executable, "-m", "benchmarks.simplex_ranks", *map(str, sizes), str(scratch / "commitment.npz")]
    paths = os.pathsep.join([str(ROOT / "tools"), *os.environ.get("PYTHONPATH", "").split(os.pathsep)])

    def launch(ranks: int) -> dict[str, Any]:
        command = ["timeout", "-k", "5", str(arguments.timeout), *library.command(ranks), *program]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"PYTHONPATH": paths})
        if done.returncode:
            raise BenchmarkError(f"commitment on {ranks} ranks ended with exit code {done.returncode}")
        found = json.loads(done.stdout)
        progress(f"commitment, ranks: {ranks}, {found['iterations']} iterations in {seconds(found['seconds'])}")
        return found | {"rate": found["iterations"] / found["seconds"]}

    launch(2)
    runs = [launch(ranks) for _ in range(arguments.repeats) for ranks in (1, 2)]
    typical = [sorted(runs[first::2], key=lambda found: found["rate"])[arguments.repeats // 2] for first in (0, 1)]
    if not typical[0]["iterations"]:
        raise BenchmarkError("no unit is partly on in this relaxation: choose another case")
    rows = []
    for ranks, found in enumerate(typical, 1):
        shares = dict.fromkeys(("scenarios", "first_stage", "communication", "imbalance"), 0.0)
        for phase, times in found["timers"].items():
            kind = "imbalance" if phase.endswith("imbalance") else phase.partition(".")[0]
            shares[kind if kind in shares else "scenarios"] += 1e3 * times["mean"] / found["iterations"]
        speeds = f"{found['rate']:.1f}", f"{found['rate'] / typical[0]['rate']:.2f}"
        rows.append([ranks, found["iterations"], *speeds, *(f"{share:.2f}" for share in shares.values())])
    kinds = [f"{kind}, ms" for kind in ("Scenarios", "First stage", "Communication", "Imbalance")]
    print_table(["Ranks", "Iterations", "A second", "Against one rank (target 1.4)", *kinds], rows)
    return True


def _resolve(arguments: Namespace, scratch: Path) -> bool:
    """Each change starts from the optimum, and puts a basic first-stage column's upper bound 10% below its value."""
    rows = []
    for name in arguments.instances:
        problem = _problem(name, arguments)
        cold = sspar.solve(problem, "simplex", first_basis="slack", time_limit=arguments.cold_seconds)
        simplex = sspar.Simplex(problem)
        optimum, first, solves = simplex.solve(), problem.first, []
        x = optimum.solution.first_values
        inside = np.flatnonzero((optimum.basis.first_columns == 0) & (0.9 * x > np.maximum(first.lower, 0) + 1e-6))
        for column in np.random.default_rng(1).permutation(inside):
            result = simplex.set_bounds(column, upper=0.9 * x[column]).solve()
            progress(f"{name}, {problem.first_names[column]}: {result.status} after {result.iterations} iterations")
            # A change that makes the problem infeasible is found out too quickly to say anything.
            solves += [result] * (result.status == "optimal")
            simplex.set_bounds(column, upper=first.upper[column]).basis = optimum.basis
            if len(solves) == arguments.changes:
                break
        if not solves:
            raise BenchmarkError(f"no first-stage bound of {name} can be changed in this way")
        counts, is_capped = sorted(result.iterations for result in solves), cold.status != "optimal"
        rows.append(
            [
                *(_path(name).stem, f"{'> ' * is_capped}{cold.iterations:,}", ", ".join(map(str, counts))),
                seconds(median(result.seconds for result in solves)),
                f"{'< ' * is_capped}{median(counts) / max(cold.iterations, 1):.2%}",
            ]
        )
    print_table(["Problem", "Cold iterations", "Re-solves", "Median time", "Median / cold (target under 5%)"], rows)
    return True


PARTS = {"rate": _rate, "optimal": _optimal, "ranks": _ranks, "resolve": _resolve}
