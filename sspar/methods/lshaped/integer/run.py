"""The loop for integer problems: the relaxation first, then the search, whose points all ranks try."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.integer.candidates import CandidateSolver
from sspar.methods.lshaped.integer.lifting import Lifter
from sspar.methods.lshaped.integer.master import IntegerMaster, Proposal, integer_point_near
from sspar.methods.lshaped.integer.points import Points
from sspar.methods.lshaped.integer.search import MasterSearch
from sspar.methods.lshaped.master import theta_unit
from sspar.methods.lshaped.options import LShapedOptions
from sspar.methods.lshaped.review import Review
from sspar.methods.lshaped.run import LShapedRun
from sspar.mip.cuts import Probing
from sspar.mip.domain import Domain
from sspar.mip.tolerances import binary_columns, with_integer_bounds
from sspar.parallel.background import Stop, supervised
from sspar.parallel.world import fail_together
from sspar.problem.check import CHECK_MARGIN, relative_gap
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.problem.transforms.relaxing import DropCosts
from sspar.solving.interface import Context, Failure, Outcome, State, Status

log = logging.getLogger(__name__)

STATE_FORMAT = 2


def solve_integer(problem: LoadedProblem, linking: Ints, options: LShapedOptions, context: Context) -> Outcome:
    resume = context.resume
    if resume and "integer_format" not in resume.shared:
        raise InputError("the checkpoint is of a continuous problem")
    if resume:
        resume.require_format(STATE_FORMAT, "integer_format")
    problem = problem.with_stages(with_integer_bounds(problem.first), problem.local)
    if problem.has_crossed_bounds():
        return Outcome(Status.INFEASIBLE, 0)
    with context.timers.phase("setup.probing"):
        probing = Probing(problem)
    if probing.domain.is_empty:
        return Outcome(Status.INFEASIBLE, 0)
    outcome = _search(probing.apply(problem), linking, probing.domain, options, context)
    return replace(outcome, solution=outcome.solution and probing.solution_back(problem, outcome.solution))


def _search(
    problem: LoadedProblem, linking: Ints, domain: Domain, options: LShapedOptions, context: Context
) -> Outcome:
    resume = context.resume
    options = options.model_copy(update={"kappa": 1.0, "cuts": options.groups_for(problem)})
    iterations = 0
    if not (resume and resume.shared["without_costs"]):
        outcome = IntegerRun(problem, linking, domain, options, context).solve()
        if outcome.status is not Status.UNBOUNDED:
            return outcome
        iterations, context = outcome.iterations, replace(context, resume=None)
    log.info("The relaxation is unbounded, so the problem is too if it has an integer solution: looking for one")
    options = options.model_copy(update={"crash": "none"})
    costless = DropCosts().apply(problem)
    outcome = IntegerRun(costless, linking, domain, options, context, without_costs=True).solve(iterations)
    return replace(outcome, status=Status.UNBOUNDED if outcome.solution else outcome.status, bound=None)


class IntegerRun:
    """Every rank holds the cuts, the points and both bounds. Only rank 0 searches, and has nodes in its state."""

    def __init__(
        self,
        problem: LoadedProblem,
        linking: Ints,
        domain: Domain,
        options: LShapedOptions,
        context: Context,
        without_costs: bool = False,
    ) -> None:
        self._problem, self._options = problem, options
        self._context, self._comm = context, context.comm
        self._domain, self._without_costs = domain, without_costs
        self._root = LShapedRun(problem.relaxed(), options, context, max(tuning.ROOT_GAP, options.tolerance))
        self._control = self._root.control
        self._control.snapshot = self._state
        self._points = Points(linking, problem.first.columns)
        self._candidates = CandidateSolver(problem, self._root.evaluator, self._points, self._control)
        self._search: MasterSearch | None = None
        self._lower, self._root_cuts = -np.inf, -1

    def solve(self, iterations: int = 0) -> Outcome:
        self._root.iteration = iterations
        self._root.start()
        if self._context.resume:
            self._restore(self._context.resume)
        status = (self._relax() if self._root_cuts < 0 else None) or self._branch_and_cut()
        if status is self._control.stopped:
            self._control.save_checkpoint()
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Outcome(status, self._root.iteration)
        bound = self._bound() if np.isfinite(self._bound()) else None
        return Outcome(status, self._root.iteration, self._solution(), bound, failure=Failure.OPEN_GAP)

    def _relax(self) -> Status | None:
        """Solve the relaxation, for the cuts that bound the master. A status ends the run."""
        root, round_at = self._root, 0
        root.make_plan()
        while (status := root.conclusion()) is None:
            if stopped := self._control.check(root.iteration):
                return stopped
            if not root.step():
                return Status.UNBOUNDED
            self._lower = max(self._lower, root.lower)
            if root.upper < np.inf and root.iteration >= round_at:
                round_at = tuning.ROUNDING_PERIOD * root.iteration
                self._round(root.best)
            self._record()
        self._lower = max(self._lower, root.lower)
        if status is Status.INFEASIBLE and not self._candidates.best:
            if root.farkas:
                return status
            return Review(self._problem, self._options, self._context).of_infeasible_relaxation()
        if status is Status.INFEASIBLE or self._lower == -np.inf:
            return Status.NUMERICAL_ERROR
        self._root_cuts = len(root.pool)
        return None

    def _round(self, target: Floats) -> None:
        def job(stop: Stop) -> Floats | None:
            first, tolerance = self._problem.first, self._options.lp_tolerance
            if self._comm.rank:
                return None
            return integer_point_near(first, self._root.pool, target, tolerance, stop, self._control)

        with self._context.timers.phase("first_stage.rounding"):
            x = self._comm.broadcast(supervised(job, self._control.check, self._comm))
        if x is not None:
            self._candidates.look_for_solutions(self._root.iteration, x)

    def _branch_and_cut(self) -> Status:
        root, candidates = self._root, self._candidates
        in_rounds = self._start_search()
        while True:
            if self._lower >= candidates.cutoff():
                return self._ending()
            if stopped := self._control.check(root.iteration):
                return stopped
            proposal, in_rounds = self._propose(in_rounds)
            self._lower = max(self._lower, proposal.bound)
            if proposal.x is None and not proposal.exhausted:
                continue
            root.iteration += 1
            if proposal.x is not None and proposal.integral:
                candidates.try_point(root.iteration, proposal.x, self._lower, in_rounds)
            elif proposal.x is not None:
                candidates.cut_at(root.iteration, proposal.x)
            self._record()
            if proposal.exhausted:
                return self._ending()
            self._thin_pool()

    def _start_search(self) -> bool:
        """Return whether HiGHS searches, in rounds."""
        root, resume = self._root, self._context.resume
        root.evaluator.lifting = Lifter(self._problem.local, binary_columns(self._problem.first), self._context.pool)
        with self._context.timers.phase("first_stage.master"), fail_together(self._comm):
            if self._comm.rank == 0:
                unit = theta_unit(root.pool, root.best)
                model = IntegerMaster(self._problem.first, root.pool, self._points, unit, self._control)
                self._search = MasterSearch(model, self._domain, self._lower, self._options.lp_tolerance)
                if resume and resume.shared["root_cuts"] >= 0:
                    self._search.restore(resume.shared)
        return self._comm.broadcast(self._search is not None and self._search.in_rounds)

    def _propose(self, in_rounds: bool) -> tuple[Proposal, bool]:
        search, candidates = self._search, self._candidates

        def job(stop: Stop) -> tuple[Proposal, bool] | None:
            return (search.propose(candidates.upper, candidates.cutoff(), stop), search.in_rounds) if search else None

        with self._context.timers.phase("communication.master" if self._comm.rank else "first_stage.master"):
            if in_rounds:
                answer = supervised(job, self._control.check, self._comm)
            else:
                with fail_together(self._comm):
                    answer = job(lambda: False)
            answer = self._comm.broadcast(answer)
        assert answer is not None
        return answer

    def _thin_pool(self) -> None:
        pool = self._root.pool
        if pool.cuts.slopes.nnz - pool.cuts.slopes.indptr[self._root_cuts] > tuning.MOST_POOL_ENTRIES:
            used = self._comm.broadcast(self._search.cuts_in_use() if self._search else pool.ids[:0])
            idle = np.setdiff1d(pool.ids[self._root_cuts :], used)
            if len(idle) > 1:
                pool.remove(idle[: len(idle) // 2])
                self._points.forget_linear_cuts()

    def _ending(self) -> Status:
        if self._candidates.best is None:
            return Status.INFEASIBLE if self._lower == np.inf else Status.NUMERICAL_ERROR
        allowed = self._options.mip_gap + CHECK_MARGIN * self._options.tolerance
        return Status.OPTIMAL if self._gap() <= allowed else Status.NUMERICAL_ERROR

    def _bound(self) -> float:
        return min(self._lower, self._candidates.upper)

    def _gap(self) -> float:
        return relative_gap(self._candidates.upper, self._bound()) if self._candidates.best else np.inf

    def _record(self) -> None:
        counts = sum(self._candidates.recourse.counts, Counter[str]())
        counted = [self._search.nodes if self._search else 0, counts["nodes"], counts["highs"]]
        totals = self._comm.sum(np.array(counted, dtype=np.float64)).tolist()
        own = dict(zip(("nodes", "scenario_nodes", "highs_mips"), totals, strict=True))
        own = {"cuts": len(self._root.pool), "integer_cuts": len(self._points.cut_points), **own, **self._root.work()}
        upper, lower = (np.inf, -np.inf) if self._without_costs else (self._candidates.upper, self._bound())
        gap = np.inf if self._without_costs else self._gap()
        self._control.record(self._root.iteration, upper, lower, gap, **own)

    def _solution(self) -> Solution | None:
        if (best := self._candidates.best) is None:
            return None
        duals = np.zeros(self._problem.first.rows), np.zeros((len(best.values), self._problem.second.rows))
        return Solution(best.x, duals[0], best.values, duals[1])

    def _state(self) -> State:
        state, points = self._root.state(), self._points
        shared, by_scenario = self._candidates.save()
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
        self._candidates.restore({**shared, **state.by_scenario})
        for x, excess in zip(shared["integer_cut_points"], shared["integer_cut_excesses"].tolist(), strict=True):
            self._points.note_excess(x, excess)
