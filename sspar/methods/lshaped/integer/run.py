"""The loop for integer problems: the relaxation first, then the search, whose points all ranks try."""

import logging
from collections import Counter
from dataclasses import replace
from time import perf_counter

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.methods.lshaped.integer.background import Stop, supervised
from sspar.methods.lshaped.integer.judge import Judge
from sspar.methods.lshaped.integer.lifting import Lifter
from sspar.methods.lshaped.integer.master import Model, Proposal, integer_point_near
from sspar.methods.lshaped.integer.points import Points
from sspar.methods.lshaped.integer.search import Search
from sspar.methods.lshaped.master import theta_unit
from sspar.methods.lshaped.review import Review
from sspar.methods.lshaped.run import Run
from sspar.methods.lshaped.settings import binary_columns, group_count, integer_refusal, linking_columns, lp_tolerance
from sspar.parallel.world import fail_together
from sspar.problem.check import CHECK_MARGIN, relative_gap
from sspar.problem.programs import costless
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross
from sspar.solving.interface import Context, Outcome, State, Status

log = logging.getLogger(__name__)

STATE_FORMAT = 1
# The relaxation is solved to this relative gap: the search adds the cuts that it needs beyond.
ROOT_GAP = 1e-3
# The relaxation's best point is rounded at once, and then whenever its iterations have grown by this factor.
ROUNDING_PERIOD = 16
# Beyond this many entries in the pool, the older half of the search's idle cuts goes.
MOST_POOL_ENTRIES = 1_000_000


def solve_integer(
    problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
) -> Outcome:
    comm, resume, whole = context.comm, context.resume, problem.first.integer
    linking = np.flatnonzero(comm.max(linking_columns(scenarios.core).astype(np.float64)))
    if refusal := integer_refusal(problem, linking):
        raise InputError(f"method lshaped {refusal}")
    if resume and "integer_format" not in resume.shared:
        raise InputError("the checkpoint is of a continuous problem")
    if resume and resume.shared["integer_format"] > STATE_FORMAT:
        raise InputError("the checkpoint needs a newer sspar")
    lower, upper = problem.first.lower, problem.first.upper
    bounds = {
        "lower": np.where(whole, np.ceil(lower - 1e-9), lower),
        "upper": np.where(whole, np.floor(upper + 1e-9), upper),
    }
    problem = replace(problem, first=problem.first.replace(**bounds))
    if bounds_cross(problem, scenarios, comm):
        return Outcome(Status.INFEASIBLE, 0)
    options = options.model_copy(update={"kappa": 1.0, "cuts": group_count(problem, options)})
    iterations = 0
    if not (resume and resume.shared["without_costs"]):
        outcome = IntegerRun(problem, scenarios, linking, options, context).solve()
        if outcome.status is not Status.UNBOUNDED:
            return outcome
        iterations, context = outcome.iterations, replace(context, resume=None)
    log.info("The relaxation is unbounded, so the problem is too if it has an integer solution: looking for one")
    problem = replace(problem, first=costless(ScenarioSet.of(problem.first)).core)
    outcome = IntegerRun(problem, costless(scenarios), linking, options, context, True).solve(iterations)
    return Outcome(Status.UNBOUNDED if outcome.solution else outcome.status, outcome.iterations, outcome.solution)


class IntegerRun:
    """Every rank holds the cuts, the points and both bounds. Only rank 0 searches, and has nodes in its state."""

    def __init__(
        self,
        problem: TwoStageProblem,
        scenarios: ScenarioSet,
        linking: Ints,
        options: SolverOptions,
        context: Context,
        without_costs: bool = False,
    ) -> None:
        self._problem, self._options, self._context, self._comm = problem, options, context, context.comm
        self._without_costs = without_costs
        crash = options.model_copy(update={"crash": "none"}) if without_costs else options
        self._root = root = Run(problem.relaxed(), scenarios, crash, context, max(ROOT_GAP, options.tolerance))
        self._points = Points(linking, problem.first.columns)
        self._judge = Judge(problem, root.evaluator, self._points, options, context, self._halted)
        self._search: Search | None = None
        self._lower, self._root_cuts = -np.inf, -1
        self._stopped: Status | None = None

    def solve(self, iterations: int = 0) -> Outcome:
        self._root.iteration = iterations
        self._root.start()
        if self._context.resume:
            self._restore(self._context.resume)
        status = (self._relax() if self._root_cuts < 0 else None) or self._branch_and_cut()
        if status is self._stopped:
            self._context.monitor.poll(self._state, True)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Outcome(status, self._root.iteration)
        bound = self._bound()
        return Outcome(status, self._root.iteration, self._solution(), bound if np.isfinite(bound) else None)

    def _relax(self) -> Status | None:
        """Solve the relaxation, for the cuts that bound the master. A status ends the run."""
        root, round_at = self._root, 0
        root.make_plan()
        while (status := root.conclusion()) is None:
            if self._at_limit():
                return self._stopped
            if not root.step():
                return Status.UNBOUNDED
            self._lower = max(self._lower, root.lower)
            if root.upper < np.inf and root.iteration >= round_at:
                round_at = ROUNDING_PERIOD * root.iteration
                self._round(root.best)
            self._record()
        self._lower = max(self._lower, root.lower)
        if status is Status.INFEASIBLE and not self._judge.best:
            if root.farkas:
                return status
            scenarios = root.evaluator.subproblems.scenarios
            return Review(self._problem, scenarios, self._options, self._context).of_infeasible_relaxation()
        if status is Status.INFEASIBLE or self._lower == -np.inf:
            return Status.NUMERICAL_ERROR
        self._root_cuts = len(root.pool)
        return None

    def _round(self, target: Floats) -> None:
        def job(stop: Stop) -> Floats | None:
            first, tolerance = self._problem.first, lp_tolerance(self._options)
            if self._comm.rank:
                return None
            return integer_point_near(first, self._root.pool, target, tolerance, stop, self._root.limits)

        with self._context.timers.phase("first_stage.rounding"):
            x = self._comm.broadcast(supervised(job, self._halted, self._comm))
        if x is not None:
            self._judge.glance(self._root.iteration, x)

    def _branch_and_cut(self) -> Status:
        root, judge, in_rounds = self._root, self._judge, self._plant_tree()
        while True:
            if self._lower >= judge.cutoff():
                return self._ending()
            if self._at_limit():
                assert self._stopped is not None
                return self._stopped
            proposal, in_rounds = self._propose(in_rounds)
            self._lower = max(self._lower, proposal.bound)
            if proposal.x is None and not proposal.exhausted:
                continue
            root.iteration += 1
            if proposal.x is not None and proposal.integral:
                judge.consider(root.iteration, proposal.x, self._lower, in_rounds)
            elif proposal.x is not None:
                judge.cut_at(root.iteration, proposal.x)
            self._record()
            if proposal.exhausted:
                return self._ending()
            self._thin_pool()

    def _plant_tree(self) -> bool:
        root, resume, binary = self._root, self._context.resume, binary_columns(self._problem.first)
        root.evaluator.lifting = Lifter(root.evaluator.subproblems.scenarios, binary, self._context.pool)
        with self._context.timers.phase("first_stage.master"), fail_together(self._comm):
            if self._comm.rank == 0:
                model = Model(
                    self._problem.first, root.pool, self._points, theta_unit(root.pool, root.best), root.limits
                )
                self._search = Search(model, self._lower, lp_tolerance(self._options))
                if resume and resume.shared["root_cuts"] >= 0:
                    self._search.restore(resume.shared)
        return self._comm.broadcast(self._search is not None and self._search.in_rounds)

    def _propose(self, in_rounds: bool) -> tuple[Proposal, bool]:
        search, judge = self._search, self._judge

        def job(stop: Stop) -> tuple[Proposal, bool] | None:
            return (search.propose(judge.upper, judge.cutoff(), stop), search.in_rounds) if search else None

        with self._context.timers.phase("communication.master" if self._comm.rank else "first_stage.master"):
            if in_rounds:
                answer = supervised(job, self._halted, self._comm)
            else:
                with fail_together(self._comm):
                    answer = job(lambda: False)
            answer = self._comm.broadcast(answer)
        assert answer is not None
        return answer

    def _thin_pool(self) -> None:
        pool = self._root.pool
        if pool.cuts.slopes.nnz - pool.cuts.slopes.indptr[self._root_cuts] > MOST_POOL_ENTRIES:
            used = self._comm.broadcast(self._search.cuts_in_use() if self._search else pool.ids[:0])
            idle = np.setdiff1d(pool.ids[self._root_cuts :], used)
            if len(idle) > 1:
                pool.remove(idle[: len(idle) // 2])
                self._points.forget_linear_cuts()

    def _ending(self) -> Status:
        if self._judge.best is None:
            return Status.INFEASIBLE if self._lower == np.inf else Status.NUMERICAL_ERROR
        allowed = self._options.mip_gap + CHECK_MARGIN * self._options.tolerance
        return Status.OPTIMAL if self._gap() <= allowed else Status.NUMERICAL_ERROR

    def _at_limit(self) -> bool:
        if self._root.iteration >= self._options.iteration_limit(2**63):
            self._stopped = self._stopped or Status.ITERATION_LIMIT
        return self._halted()

    def _halted(self) -> bool:
        """Collective: whether the time is up or a signal has come. Once true, it stays so."""
        context = self._context
        if self._stopped is None and self._root.limits.is_late():
            self._stopped = Status.TIME_LIMIT
        if self._stopped is None and context.monitor.poll(self._state, False):
            self._stopped = Status.INTERRUPTED
        return self._stopped is not None

    def _bound(self) -> float:
        return min(self._lower, self._judge.upper)

    def _gap(self) -> float:
        return relative_gap(self._judge.upper, self._bound()) if self._judge.best else np.inf

    def _record(self) -> None:
        counts = sum(self._judge.recourse.counts, Counter[str]())
        own = [self._search.nodes if self._search else 0, counts["nodes"], counts["highs"]]
        totals = self._comm.sum(np.array(own, dtype=np.float64)).tolist()
        upper, lower = (np.inf, -np.inf) if self._without_costs else (self._judge.upper, self._bound())
        self._context.monitor.record(
            {
                "iteration": self._root.iteration,
                "objective": self._problem.sign * upper,
                "bound": self._problem.sign * lower,
                "gap": np.inf if self._without_costs else self._gap(),
                "primal": np.nan,
                "dual": np.nan,
                "seconds": perf_counter() - self._context.started,
                "cuts": len(self._root.pool),
                "integer_cuts": len(self._points.cut_points),
                **dict(zip(("nodes", "scenario_nodes", "highs_mips"), totals, strict=True)),
                **self._root.work(),
            }
        )

    def _solution(self) -> Solution | None:
        if (best := self._judge.best) is None:
            return None
        duals = np.zeros(self._problem.first.rows), np.zeros((len(best.values), self._problem.second.rows))
        return Solution(best.x, duals[0], best.values, duals[1])

    def _state(self) -> State:
        state, (shared, by_scenario), points = self._root.state(), self._judge.save(), self._points
        numbers = {
            "integer_format": STATE_FORMAT,
            "without_costs": self._without_costs,
            "bound": self._lower,
            "root_cuts": self._root_cuts,
            "integer_cut_points": np.reshape(points.cut_points, (len(points.cut_points), self._problem.first.columns)),
            "integer_cut_excesses": points.cut_excesses,
        }
        shared |= {name: np.array(value) for name, value in numbers.items()}
        shared |= self._search.save() if self._search else {}
        return replace(state, shared={**state.shared, **shared}, by_scenario={**state.by_scenario, **by_scenario})

    def _restore(self, state: State) -> None:
        shared = state.shared
        self._lower, self._root_cuts = float(shared["bound"]), int(shared["root_cuts"])
        self._judge.restore({**shared, **state.by_scenario})
        for x, excess in zip(shared["integer_cut_points"], shared["integer_cut_excesses"].tolist(), strict=True):
            self._points.note_excess(x, excess)
