"""Twelve hours of commitment with 16 scenarios, on several grids and seeds: relaxed, and to each gap.

Each is a whole process with a warm kernel cache. `--against` also solves the relaxations with another checkout, and
the run fails if an objective differs. Grids of PGLib need the `[pglib]` extra.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from benchmarks.report import print_table, progress, relative_difference, seconds
from benchmarks.runs import ROOT, Job, Layout, Run, solve

GRIDS = ("pglib:case1888_rte", "pglib:case1951_rte", "pglib:case2000_goc")
LAYOUT = Layout(1, 2)
RELAXED = "problem.relax_integers=true"
AGREEMENT = 1e-6


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("grids", nargs="*", default=GRIDS, metavar="CASE", help=f"default: {' '.join(GRIDS)}")
    parser.add_argument("--seeds", default="1,2,3", help="with commas")
    parser.add_argument("--gaps", default="0,0.005,0.0025", help="with commas, and 0 for the relaxation")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--limit", type=float, default=300.0, help="seconds for a solve")


def run(arguments: Namespace) -> bool:
    spec, rows, is_right = Job(str(ROOT / "configs" / "uc12.yaml")), [], True
    gaps, timeout = [float(gap) for gap in arguments.gaps.split(",")], arguments.limit + 120
    small = spec.with_settings("problem.case=synthetic:700", "solver.mip_gap=0.01", "solver.time_limit=60")
    solve(small, LAYOUT, timeout)
    if arguments.against:
        solve(small.with_settings(RELAXED, "solver.max_iterations=2"), LAYOUT, timeout, arguments.against)
    for grid in arguments.grids:
        for seed in arguments.seeds.split(","):
            job = spec.with_settings(
                f"problem.case={grid}", f"problem.seed={seed}", f"solver.time_limit={arguments.limit}"
            )
            runs = [
                solve(job.with_settings(f"solver.mip_gap={gap}" if gap else RELAXED), LAYOUT, timeout) for gap in gaps
            ]
            cells = list(map(_cell, runs))
            if arguments.against and 0 in gaps:
                own, other = runs[gaps.index(0)], solve(job.with_settings(RELAXED), LAYOUT, timeout, arguments.against)
                is_right &= relative_difference(own.result["objective"], other.result["objective"]) <= AGREEMENT
                cells += [_cell(other), f"{other.seconds / own.seconds:.1f}"]
            rows.append([Path(grid).stem, seed, *cells])
            progress(" | ".join(rows[-1]))
    headings = [f"To {gap:.2%}" if gap else "Relaxed" for gap in gaps]
    print_table(["Grid", "Seed", *headings, *["The other, relaxed", "Ratio"] * (len(rows[0]) > 2 + len(gaps))], rows)
    return is_right


def _cell(run: Run) -> str:
    status, gap = run.result.get("status", run.errors[-200:]), run.result.get("gap")
    if status == "optimal":
        return seconds(run.seconds)
    return f"{status} after {seconds(run.seconds)}" + (f", at {gap:.2%}" if gap else "")
