"""The L-shaped method's loop: plan a trial point on rank 0, evaluate it everywhere, and keep the best."""

import logging
from collections import Counter
from functools import cached_property, partial
from time import perf_counter

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.crash import joint_decision, starting_point
from sspar.methods.lshaped.cuts import CutPool, Groups, dual_objectives
from sspar.methods.lshaped.evaluation import Evaluator, TrialCost
from sspar.methods.lshaped.master import Master, MasterError
from sspar.methods.lshaped.options import LShapedOptions
from sspar.methods.lshaped.planner import Next, Plan, Planner
from sspar.methods.lshaped.regularization import REGULARIZATIONS
from sspar.problem.basis_states import AT_LOWER, BASIC
from sspar.problem.certificates import Farkas
from sspar.problem.check import CHECK_MARGIN, relative_gap
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.transforms.auxiliary import receded
from sspar.solving.control import NO_LIMIT, Control, Stopped
from sspar.solving.interface import Context, Failure, Outcome, State, Status
from sspar.subsolvers.batch.solver import BatchSolver
from sspar.subsolvers.highs import Halted

log = logging.getLogger(__name__)

STATE_FORMAT = 1


class LShapedRun:
    """One solve. Every rank holds the cuts, the best point and both bounds; only rank 0 uses the planner.

    With a `root_gap` the problem is an integer one's relaxation: the caller takes the steps, and wants no duals.
    """

    def __init__(
        self, problem: LoadedProblem, options: LShapedOptions, context: Context, root_gap: float | None = None
    ) -> None:
        self._problem, self._options = problem, options
        self._context, self._comm = context, context.comm
        iterations = NO_LIMIT if root_gap else tuning.DEFAULT_ITERATIONS
        self.control = Control(options, context, problem.sign, self.state, iterations)
        resume, scenarios = context.resume, problem.local
        if resume:
            resume.require_format(STATE_FORMAT)
        groups = int(resume.shared["groups"]) if resume else options.groups_for(problem)
        if groups != options.groups_for(problem):
            log.warning("The checkpoint's cuts are for %d groups, which this run keeps in spite of solver.cuts", groups)
        with context.timers.phase("setup.subproblems"):
            grouping = Groups(groups, scenarios, problem.count, self._comm)
            self.pool = CutPool(grouping, scenarios, keep_duals=root_gap is None)
            self.evaluator = Evaluator(self._subproblems(scenarios), self.pool, context)
        master = Master(problem.first, self.pool, options.lp_tolerance, options.linearize, self.control)
        self._step_rule = options.regularization_for(problem)
        regularization = REGULARIZATIONS[self._step_rule](options)
        self._planner = Planner(master, regularization, root_gap or options.tolerance)
        self.iteration = self._idle = 0
        self.farkas: Farkas | None = None
        self.best, self.upper = np.zeros(problem.first.columns), np.inf
        self._plan = Plan(Next.POINT)

    def solve(self) -> Outcome:
        # No cut can express that a lower bound is above its upper.
        if self._problem.has_crossed_bounds():
            return Outcome(Status.INFEASIBLE, 0)
        self.start()
        self.make_plan()
        while (status := self.conclusion() or self.control.check(self.iteration)) is None:
            if not self.step():
                return Outcome(Status.UNBOUNDED, self.iteration)
            self._record()
        solution = self._solution() if self.upper < np.inf else None
        failure = Failure.SUBSOLVER if self._plan.next is Next.FAILED else Failure.STALLED
        return Outcome(status, self.iteration, solution, certificate=self.farkas, failure=failure)

    @property
    def lower(self) -> float:
        return self._plan.bound

    def start(self) -> None:
        if self._context.resume:
            self._restore(self._context.resume)
        else:
            with self._context.timers.phase("first_stage.crash"):
                self.best = starting_point(self._problem, self._options, self.control)

    def step(self) -> bool:
        """Try the plan and make the next. False if the problem turns out to be unbounded."""
        bounds = self.upper, self._plan.bound
        added, tried = self.pool.added, self._plan.x
        self.iteration += 1
        if not self._try_plan():
            return False
        if self.upper == np.inf and self.iteration >= tuning.FIRST_JOINT_ITERATION and self.iteration.bit_count() == 1:
            self._seek_joint_decision()
        self.make_plan()
        unmoved = self.pool.added == added or np.array_equal(tried, self._plan.x)
        self._idle = self._idle + 1 if unmoved and bounds == (self.upper, self._plan.bound) else 0
        return True

    def _seek_joint_decision(self) -> None:
        try:
            found = joint_decision(self._problem, self.pool.cuts, self.control)
        except Stopped:
            # The next check of the limits ends the run, with its checkpoint.
            return
        if isinstance(found, Farkas):
            self.farkas = found
        elif found is not None:
            self.best = found

    def make_plan(self) -> None:
        """Until a point is feasible, `best` is the start, and the plan is the nearest point that may be."""
        plan = Plan(Next.FAILED, bound=self._plan.bound)

        def job() -> None:
            nonlocal plan
            started = perf_counter()
            try:
                if self.upper == np.inf:
                    plan = self._planner.seek_feasibility(self.best)
                else:
                    plan = self._planner.improve(self.iteration + 1, self.best, self.upper)
            except MasterError as error:
                log.warning("%s", error)
            except Halted:
                plan = Plan(Next.HALTED, bound=self._planner.lower, size=self._plan.size)
            plan.seconds = perf_counter() - started

        self.evaluator.beside(job, self._plan.seconds)
        self._plan = self._comm.broadcast(plan)
        self.pool.remove(self._plan.slack_cuts)

    def _try_plan(self) -> bool:
        """Evaluate the planned point or direction. False if that shows the problem to be unbounded."""
        x, evaluator = self._plan.x, self.evaluator
        if self._plan.next is Next.DIRECTION:
            return not self._descends_for_ever(x)
        # The same point again means that the master needs the cuts that are still out.
        repeated = any(np.array_equal(x, other) for other in evaluator.pending)
        if not repeated:
            evaluator.submit(self.iteration, x)
        for trial in evaluator.collect(1.0 if repeated or self.upper == np.inf else self._options.kappa):
            self._learn(trial)
        return self.upper > -np.inf

    def _learn(self, trial: TrialCost) -> None:
        first = self._problem.first
        cost = self._comm.broadcast(float(first.offset + first.cost @ trial.x + trial.cost))
        self._planner.learn(trial.stamp, trial.x, cost)
        if cost < self.upper:
            self.best, self.upper = trial.x, cost

    def _descends_for_ever(self, direction: Floats) -> bool:
        """Otherwise, the cuts that this adds close the direction."""
        self._far_evaluator.submit(self.iteration, direction)
        (trial,) = self._far_evaluator.collect()
        terms = np.append(self._problem.first.cost * direction, trial.cost)
        return self._comm.broadcast(bool(terms.sum() < -tuning.LEAST_DESCENT * (1 + np.abs(terms).sum())))

    @cached_property
    def _far_evaluator(self) -> Evaluator:
        subproblems = self._subproblems(receded(self._problem.local))
        return Evaluator(subproblems, self.pool, self._context, partial(dual_objectives, self._problem.local))

    def _subproblems(self, scenarios: ScenarioSet) -> BatchSolver:
        options, context = self._options, self._context
        only_highs = options.subproblems == "highs"
        threads = context.pool.threads
        return BatchSolver(scenarios, threads, options.lp_tolerance, only_highs, context.folder, self.control)

    def conclusion(self) -> Status | None:
        """None while there is a plan to try."""
        if self.farkas:
            return Status.INFEASIBLE
        if self._plan.next is Next.HALTED:
            return None
        if self._plan.next is Next.CONVERGED:
            return Status.OPTIMAL
        if self._plan.next is Next.INFEASIBLE:
            return Status.INFEASIBLE
        if self._plan.next is Next.FAILED or self._idle >= tuning.MOST_IDLE_ITERATIONS:
            return Status.OPTIMAL if self._gap() <= CHECK_MARGIN * self._options.tolerance else Status.NUMERICAL_ERROR
        return None

    def _gap(self) -> float:
        return relative_gap(self.upper, self._plan.bound) if self.upper < np.inf else np.inf

    def _record(self) -> None:
        own = {"cuts": len(self.pool), "step_size": self._plan.size, **self.work()}
        self.control.record(self.iteration, self.upper, self._plan.bound, self._gap(), **own)

    def work(self) -> dict[str, float]:
        """Collective: what the subproblems have taken so far."""
        counts = sum(self.evaluator.subproblems.counts, Counter[str]())
        totals = self._comm.sum(np.array([counts[name] for name in ("pivots", "reused", "highs")], dtype=np.float64))
        return dict(zip(("pivots", "shared_bases", "highs_solves"), totals.tolist(), strict=True))

    def _solution(self) -> Solution:
        """The best point with its recourse, and the duals that prove the bound; zeros while there is no bound."""
        first_duals, multipliers = np.zeros(self._problem.first.rows), np.zeros(len(self.pool))
        self.control.grant(tuning.LAST_MASTER_SECONDS)
        with self._context.timers.phase("first_stage.master"):
            try:
                bound = self._planner.master.minimize() if self._comm.rank == 0 else None
            except (MasterError, Halted):
                bound = None
            if bound is not None:
                first_duals, multipliers = bound.first_duals, bound.multipliers
            first_duals, multipliers = self._comm.broadcast((first_duals, multipliers))
        values = self.evaluator.recourse(self.best).values
        with self._context.timers.phase("scenarios.cuts"):
            return Solution(self.best, first_duals, values, self.pool.scenario_duals(multipliers))

    def state(self) -> State:
        cuts, duals = self.pool.save()
        numbers = {
            "format": STATE_FORMAT,
            "groups": self.pool.groups.count,
            "upper": self.upper,
            "lower": self._plan.bound,
            f"size_{self._step_rule}": self._plan.size,
        }
        shared = cuts | {"best": self.best} | {name: np.array(number) for name, number in numbers.items()}
        by_scenario: dict[str, np.ndarray] = {"duals": duals, "bases": _stored_states(self.evaluator.subproblems.bases)}
        return State("lshaped", self.iteration, shared, by_scenario)

    def _restore(self, state: State) -> None:
        shared = state.shared
        self.pool.restore(shared, state.by_scenario["duals"])
        # The scenarios of an integer problem may have other cuts than they had then.
        if state.by_scenario["bases"].shape == self.evaluator.subproblems.bases.shape:
            self.evaluator.subproblems.bases[:] = _stored_states(state.by_scenario["bases"])
        self.iteration = state.iteration
        self.best, self.upper = shared["best"], float(shared["upper"])
        self._planner.lower = self._plan.bound = float(shared["lower"])
        self._planner.regularization.size = float(shared.get(f"size_{self._step_rule}", 0.0))


def _stored_states(bases: np.ndarray) -> Ints:
    """A checkpoint has the codes of BASIC and AT_LOWER swapped, as HiGHS has. This converts either way."""
    return np.select([bases == BASIC, bases == AT_LOWER], [AT_LOWER, BASIC], bases).astype(np.int8)
