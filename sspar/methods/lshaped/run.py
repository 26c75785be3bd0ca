"""The L-shaped method's loop: plan a trial point on rank 0, evaluate it everywhere, and keep the best."""

import logging
from collections import Counter
from functools import cached_property, partial
from time import perf_counter

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.methods.lshaped.crash import starting_point
from sspar.methods.lshaped.cuts import CutPool, Groups
from sspar.methods.lshaped.evaluation import Evaluator, Verdict
from sspar.methods.lshaped.joint_feasibility import joint_decision
from sspar.methods.lshaped.master import Master, MasterError
from sspar.methods.lshaped.planner import Next, Plan, Planner
from sspar.methods.lshaped.recession import dual_objectives, receded
from sspar.methods.lshaped.regularization import REGULARIZATIONS
from sspar.methods.lshaped.settings import group_count, lp_tolerance, regularization_name
from sspar.problem.certificates import Farkas
from sspar.problem.check import CHECK_MARGIN, relative_gap
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross
from sspar.solving.control import Limits, Stopped
from sspar.solving.interface import Context, Outcome, State, Status
from sspar.subsolvers.batch.solver import Subproblems
from sspar.subsolvers.highs import Halted

log = logging.getLogger(__name__)

STATE_FORMAT = 1
DEFAULT_ITERATIONS = 10_000
# After this many iterations that change neither bound and add no cut that moves the master, rounding has the last word.
MOST_IDLE_ITERATIONS = 5
# The cost falls along a direction only if it does so by this share of its terms.
LEAST_DESCENT = 1e-7
# Without a feasible point by this iteration, and at each power of two from there, some scenarios join the first stage.
FIRST_JOINT_ITERATION = 16
# After a stop, the master has this long to give the duals that prove its bound.
LAST_MASTER_SECONDS = 1.0


class Run:
    """One solve. Every rank holds the cuts, the best point and both bounds; only rank 0 uses the planner.

    With a `root_gap` the problem is an integer one's relaxation: the caller takes the steps, and wants no duals.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        scenarios: ScenarioSet,
        options: SolverOptions,
        context: Context,
        root_gap: float | None = None,
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        self._comm, resume = context.comm, context.resume
        self.limits = Limits(options.time_limit, context)
        if resume and resume.shared["format"] > STATE_FORMAT:
            raise InputError("the checkpoint needs a newer sspar")
        groups = int(resume.shared["groups"]) if resume else group_count(problem, options)
        if groups != group_count(problem, options):
            log.warning("The checkpoint's cuts are for %d groups, which this run keeps in spite of solver.cuts", groups)
        with context.timers.phase("setup.subproblems"):
            grouping = Groups(groups, scenarios, problem.scenarios.count, self._comm)
            self.pool = CutPool(grouping, scenarios, keep_duals=root_gap is None)
            self.evaluator = Evaluator(self._subproblems(scenarios), self.pool, context)
        master = Master(problem.first, self.pool, lp_tolerance(options), options.linearize, self.limits)
        self._planner = Planner(master, REGULARIZATIONS[regularization_name(options)](), root_gap or options.tolerance)
        self.iteration = self._idle = 0
        self.farkas: Farkas | None = None
        self.best, self.upper, self._plan = np.zeros(problem.first.columns), np.inf, Plan(Next.POINT)

    def solve(self) -> Outcome:
        # No cut can express that a lower bound is above its upper.
        if bounds_cross(self._problem, self._scenarios, self._comm):
            return Outcome(Status.INFEASIBLE, 0)
        self.start()
        self.make_plan()
        while (status := self.conclusion() or self._limit()) is None:
            if not self.step():
                return Outcome(Status.UNBOUNDED, self.iteration)
            self._record()
        solution = self._solution() if self.upper < np.inf else None
        return Outcome(status, self.iteration, solution, certificate=self.farkas)

    @property
    def lower(self) -> float:
        return self._plan.bound

    def start(self) -> None:
        if self._context.resume:
            self._restore(self._context.resume)
        else:
            with self._context.timers.phase("first_stage.crash"):
                self.best = starting_point(self._problem, self._scenarios, self._options, self._context, self.limits)

    def step(self) -> bool:
        """Try the plan and make the next. False if the problem turns out to be unbounded."""
        bounds, added, tried = (self.upper, self._plan.bound), self.pool.added, self._plan.x
        self.iteration += 1
        if not self._try_plan():
            return False
        if self.upper == np.inf and self.iteration >= FIRST_JOINT_ITERATION and self.iteration.bit_count() == 1:
            self._seek_joint_decision()
        self.make_plan()
        unmoved = self.pool.added == added or np.array_equal(tried, self._plan.x)
        self._idle = self._idle + 1 if unmoved and bounds == (self.upper, self._plan.bound) else 0
        return True

    def _seek_joint_decision(self) -> None:
        try:
            found = joint_decision(
                self._problem, self._scenarios, self.pool.cuts, self._options.time_limit, self._context
            )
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
        for verdict in evaluator.collect(1.0 if repeated or self.upper == np.inf else self._options.kappa):
            self._judge(verdict)
        return self.upper > -np.inf

    def _judge(self, verdict: Verdict) -> None:
        first = self._problem.first
        cost = self._comm.broadcast(float(first.offset + first.cost @ verdict.x + verdict.cost))
        self._planner.learn(verdict.stamp, verdict.x, cost)
        if cost < self.upper:
            self.best, self.upper = verdict.x, cost

    def _descends_for_ever(self, direction: Floats) -> bool:
        """Otherwise, the cuts that this adds close the direction."""
        self._far_evaluator.submit(self.iteration, direction)
        (verdict,) = self._far_evaluator.collect()
        terms = np.append(self._problem.first.cost * direction, verdict.cost)
        return self._comm.broadcast(bool(terms.sum() < -LEAST_DESCENT * (1 + np.abs(terms).sum())))

    @cached_property
    def _far_evaluator(self) -> Evaluator:
        subproblems = self._subproblems(receded(self._scenarios))
        return Evaluator(subproblems, self.pool, self._context, partial(dual_objectives, self._scenarios))

    def _subproblems(self, scenarios: ScenarioSet) -> Subproblems:
        options, context = self._options, self._context
        only_highs = options.subproblems == "highs"
        return Subproblems(
            scenarios, context.pool.threads, lp_tolerance(options), only_highs, context.folder, self.limits
        )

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
        if self._plan.next is Next.FAILED or self._idle >= MOST_IDLE_ITERATIONS:
            return Status.OPTIMAL if self._gap() <= CHECK_MARGIN * self._options.tolerance else Status.NUMERICAL_ERROR
        return None

    def _limit(self) -> Status | None:
        return self.limits.check(self.state, self.iteration >= self._options.iteration_limit(DEFAULT_ITERATIONS))

    def _gap(self) -> float:
        return relative_gap(self.upper, self._plan.bound) if self.upper < np.inf else np.inf

    def _record(self) -> None:
        sign = self._problem.sign
        self._context.monitor.record(
            {
                "iteration": self.iteration,
                "objective": sign * self.upper,
                "bound": sign * self._plan.bound,
                "gap": self._gap(),
                "primal": np.nan,
                "dual": np.nan,
                "seconds": perf_counter() - self._context.started,
                "cuts": len(self.pool),
                "step_size": self._plan.size,
                **self.work(),
            }
        )

    def work(self) -> dict[str, float]:
        """Collective: what the subproblems have taken so far."""
        counts = sum(self.evaluator.subproblems.counts, Counter[str]())
        totals = self._comm.sum(np.array([counts[name] for name in ("pivots", "reused", "highs")], dtype=np.float64))
        return dict(zip(("pivots", "shared_bases", "highs_solves"), totals.tolist(), strict=True))

    def _solution(self) -> Solution:
        """The best point with its recourse, and the duals that prove the bound; zeros while there is no bound."""
        first_duals, multipliers = np.zeros(self._problem.first.rows), np.zeros(len(self.pool))
        self.limits.grant(LAST_MASTER_SECONDS)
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
            f"size_{regularization_name(self._options)}": self._plan.size,
        }
        shared = cuts | {"best": self.best} | {name: np.array(number) for name, number in numbers.items()}
        by_scenario: dict[str, np.ndarray] = {"duals": duals, "bases": self.evaluator.subproblems.bases.copy()}
        return State("lshaped", self.iteration, shared, by_scenario)

    def _restore(self, state: State) -> None:
        shared = state.shared
        self.pool.restore(shared, state.by_scenario["duals"])
        self.evaluator.subproblems.bases[:] = state.by_scenario["bases"]
        self.iteration, self.best, self.upper = state.iteration, shared["best"], float(shared["upper"])
        self._planner.lower = self._plan.bound = float(shared["lower"])
        self._planner.regularization.size = float(shared.get(f"size_{regularization_name(self._options)}", 0.0))
