"""Each phase of an `ipm` iteration as a share of the measured dgemm rate or memory bandwidth.

The iteration is a predictor and a corrector at the starting point, on the threads of one rank. Each array that a phase
reads or writes counts once for each, and only operations that the sparsity pattern needs count.
"""

from argparse import ArgumentParser, Namespace
from time import perf_counter

import numpy as np

from benchmarks.rates import bandwidth, dgemm_rate
from benchmarks.report import print_table
from benchmarks.runs import Job, positive
from sspar.parallel.communicator import Communicator
from sspar.parallel.machine import usable_cores
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.problem.loaded import LoadedProblem
from sspar.problem.transforms.scale import Scale
from sspar.solving.interface import Context, Monitor

DIRECTIONS = 2


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="+", metavar="TARGET[:SCENARIOS]")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override the spec")
    parser.add_argument("--threads", type=positive, default=usable_cores())
    parser.add_argument("--repeats", type=positive, default=5)


def run(arguments: Namespace) -> bool:
    flop_rate, byte_rate = dgemm_rate(arguments.threads), bandwidth(arguments.threads)
    rows = []
    for target in arguments.targets:
        job = Job.parse(target, arguments.set)
        times, flops, traffic = _profile(job, arguments.threads, arguments.repeats)
        factoring = times["factor"] + times["schur"]
        shares = [f"{traffic[phase] / times[phase] / byte_rate:.0%}" for phase in ("solve", "vectors", "multiply")]
        rows.append(
            [
                *(target, f"{1e3 * sum(times.values()):,.0f} ms", f"{factoring / sum(times.values()):.0%}"),
                *(f"{flops / factoring / flop_rate:.0%}", f"{traffic['factor'] / factoring / byte_rate:.0%}", *shares),
            ]
        )
    factoring_headings = ["Factoring's part", "Factoring, of dgemm", "Factoring, of bandwidth"]
    print_table(["Problem", "Iteration", *factoring_headings, "Solves", "Vector passes", "Products"], rows)
    print(f"dgemm {flop_rate / 1e9:.0f} GFlop/s, bandwidth {byte_rate / 1e9:.0f} GB/s, on {arguments.threads} threads.")
    return True


def _profile(job: Job, threads: int, repeats: int) -> tuple[dict[str, float], float, dict[str, float]]:
    """Of one iteration: the median seconds of the scenarios' phases, the flops of factoring, and each phase's bytes."""
    from sspar.methods.ipm.analysis import analyse_scenarios
    from sspar.methods.ipm.kkt import Regularization, SchurSystem
    from sspar.methods.ipm.newton import Newton
    from sspar.methods.ipm.newton_kernels import StepLengths
    from sspar.methods.ipm.space import Space
    from sspar.methods.ipm.start import cold_start

    spec, comm, timers = job.spec(), Communicator(), Timers()
    problem = spec.problem.to_solve()
    count, phases, samples = problem.scenarios.count, ("factor", "schur", "solve", "vectors", "multiply"), []
    loaded = LoadedProblem.of(problem, comm)
    with ThreadPool(threads) as pool:
        space = Space(Scale(loaded.scaling()).apply(loaded), Context(comm, pool, timers, Monitor(), perf_counter()))
        newton = Newton(space, SchurSystem(space, spec.solver))
        cold_start(newton)
        for _ in range(repeats):
            timers.seconds.clear()
            centre = newton.measure().mu
            newton.factor(Regularization(1e-9, 1e-9))
            predictor = newton.affine_direction()
            corrector = newton.combined_direction(predictor, centre)
            newton.advance(corrector, StepLengths(0.0, 0.0))
            samples.append([timers.seconds[f"scenarios.{phase}"] for phase in phases])
        newton.system.close()
    block = newton.space.blocks.second
    analysis, variables, bounds = analyse_scenarios(block, count, spec.solver), block.variables, len(block.layout.sign)
    rows = variables - block.layout.columns
    linearize, advance = 4 * variables + 3 * bounds, 3 * variables + 6 * bounds
    direction = (2 * variables + rows + 4 * bounds) + (variables + 6 * bounds)
    doubles = {
        "factor": analysis.entries + variables,
        "solve": DIRECTIONS * (2 * analysis.entries + 4 * variables),
        "vectors": linearize + DIRECTIONS * direction + 2 * bounds + advance,
        "multiply": 2 * variables,
    }
    times = dict(zip(phases, np.median(samples, axis=0).tolist(), strict=True))
    return times, 2 * count * analysis.multiply_adds, {phase: 8.0 * count * each for phase, each in doubles.items()}
