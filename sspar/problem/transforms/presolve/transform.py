"""Presolve as a transform: the rounds of rules, their record for a checkpoint, and the ways back."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.problem.basis import Basis
from sspar.problem.basis_states import AT_LOWER, BASIC
from sspar.problem.certificates import Certificate, Farkas, Ray
from sspar.problem.links import Links
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import AnyPoint, Solution
from sspar.problem.transforms.chain import Transform
from sspar.problem.transforms.presolve.model import FIRST, STAGES, WorkingModel
from sspar.problem.transforms.presolve.rules import RULES, PlannedStep, Rule
from sspar.problem.transforms.presolve.steps import KINDS, StagePoint, Step, Trail
from sspar.problem.two_stage import NodeWeights

# A round passes over the whole matrix, so the rounds end when one removes less than this share of what is left.
_LEAST_PROGRESS = 0.005
_MOST_ROUNDS = 12
# Removing a smaller share of the rows, columns and entries saves less than the way back and the second check cost.
LEAST_SHARE = 0.03


class Presolve(Transform):
    """Serves one problem. With a `record` from `save`, it makes the same reductions again, and looks for none."""

    def __init__(
        self,
        record: Mapping[str, np.ndarray] | None = None,
        rules: Mapping[str, Rule] = RULES,
        least_share: float = LEAST_SHARE,
    ) -> None:
        self._record, self._rules, self._least_share = record, rules, least_share
        self._reductions: list[PlannedStep] = []
        self._steps: list[Step] = []
        self._by_rule = Counter[str]()
        self._links: Links | None = None
        self.summary = ""
        """What `apply` has removed, in a sentence."""

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        model = WorkingModel(problem)
        given = model.size
        if self._record is not None:
            arrays = np.split(self._record["indices"], np.cumsum(self._record["steps"][:, 2])[:-1], axis=1)
            for (kind, stage, _), (one, other) in zip(self._record["steps"].tolist(), arrays, strict=True):
                self._make(model, PlannedStep(KINDS[kind], stage, one, other))
        elif not _has_crossed_bounds(model):
            self._search(model)
        share = (given - model.size) / max(given, 1)
        if self._record is None and share < self._least_share:
            self.summary = f"Presolve finds {f'only {share:.1%}' if self._steps else 'nothing'} to remove"
            self._steps = []
            return problem
        self._kept = [(stage.has_column, stage.has_row) for stage in model.stages]
        if links := model.links:
            self._links = links
            self._kept[FIRST] = np.ones(problem.first.columns, bool), np.ones(problem.first.rows, bool)
        reduced = model.reduced_problem()
        self.summary = self._describe(problem, reduced, share)
        if weights := problem.node_weights:
            kept = (of_stage[np.append(*chosen)] for of_stage, chosen in zip(weights, self._kept, strict=True))
            return replace(reduced, node_weights=NodeWeights(*kept))
        return reduced

    def _search(self, model: WorkingModel) -> None:
        for _ in range(_MOST_ROUNDS):
            before = model.size
            for name, rule in self._rules.items():
                for stage in STAGES:
                    for reduction in rule(model, stage):
                        if len(reduction.one):
                            left = model.rows_and_columns
                            self._make(model, reduction)
                            self._by_rule[name] += left - model.rows_and_columns
            if model.size >= (1 - _LEAST_PROGRESS) * before:
                return

    def _make(self, model: WorkingModel, reduction: PlannedStep) -> None:
        self._reductions.append(reduction)
        self._steps.append(reduction.kind(model, *reduction[1:]))

    def _describe(self, given: LoadedProblem, reduced: LoadedProblem, share: float) -> str:
        first, second = (
            f"{old.rows - new.rows:,} of {old.rows:,} rows and {old.columns - new.columns:,} of {old.columns:,} columns"
            for old, new in ((given.first, reduced.first), (given.second, reduced.second))
        )
        rules = ", ".join(f"{count:,} by {name}" for name, count in self._by_rule.most_common())
        return (
            f"Presolve removes {share:.0%} of the problem: {second} from each scenario, "
            f"and {first} from the first stage ({rules or 'as in the checkpoint'})"
        )

    def save(self) -> dict[str, Ints]:
        """The same on any layout of ranks."""
        steps = [(KINDS.index(kind), stage, len(one)) for kind, stage, one, _ in self._reductions]
        indices = np.hstack([np.array([one, other], np.int64) for _, _, one, other in self._reductions])
        return {"steps": np.array(steps, np.int64), "indices": indices}

    def forward(self, point: AnyPoint) -> AnyPoint:
        """What is left of a point of the given problem."""
        kept = [chosen for stage in self._kept for chosen in stage]
        return type(point)(*(values[..., chosen] for values, chosen in zip(vars(point).values(), kept, strict=True)))

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        found = _solution(self._undo(Trail(self._spread(solution))))
        # A search may give no duals at all.
        if problem.integers and not problem.comm.any(solution.first_duals.any() or solution.second_duals.any()):
            return replace(
                found, first_duals=np.zeros(problem.first.rows), second_duals=np.zeros_like(found.second_duals)
            )
        return found

    def basis_back(self, problem: LoadedProblem, basis: Basis, solution: Solution | None) -> Basis | None:
        if solution is None:
            return None
        first, second = self._undo(Trail(self._spread(solution, basis), has_basis=True)).stages
        columns, rows = (np.ascontiguousarray(states.T) for states in (second.column_states, second.row_states))
        return Basis(first.column_states[:, 0], first.row_states[:, 0], columns, rows, basis.scenarios, basis.count)

    def certificate_back(self, problem: LoadedProblem, certificate: Certificate) -> Certificate:
        (first_columns, first_rows), (columns, rows) = ((int(c.sum()), int(r.sum())) for c, r in self._kept)
        count = len(problem.local)
        if isinstance(certificate, Farkas):
            proof = Solution(np.zeros(first_columns), certificate.first, np.zeros((count, columns)), certificate.second)
            proof = _solution(self._undo(Trail(self._spread(proof), costs=False)))
            return Farkas(proof.first_duals, proof.second_duals)
        proof = Solution(certificate.first, np.zeros(first_rows), certificate.second, np.zeros((count, rows)))
        proof = _solution(self._undo(Trail(self._spread(proof), constants=False)))
        return Ray(self.solution_back(problem, certificate.point), proof.first_values, proof.second_values)

    def _spread(self, solution: Solution, basis: Basis | None = None) -> list[StagePoint]:
        kept = [chosen for stage in self._kept for chosen in stage]
        numbers = list(map(_table, vars(solution).values(), kept, [0.0] * 4))
        if basis is None:
            return [StagePoint(*numbers[:2]), StagePoint(*numbers[2:])]
        given = basis.first_columns, basis.first_rows, basis.second_columns, basis.second_rows
        states = list(map(_table, given, kept, np.array([AT_LOWER, BASIC] * 2, np.int8)))
        return [StagePoint(*numbers[:2], *states[:2]), StagePoint(*numbers[2:], *states[2:])]

    def _undo(self, trail: Trail) -> Trail:
        first = trail.stages[FIRST]
        if self._links:
            trail.stages[FIRST] = StagePoint(self._links.gathered(first.values[:, 0]).T, first.duals)
        for step in reversed(self._steps):
            step.undo(trail)
        trail.stages[FIRST] = first
        return trail


def _table(by_scenario: np.ndarray, kept: np.ndarray, otherwise: float) -> np.ndarray:
    by_scenario = np.atleast_2d(by_scenario)
    table = np.full((len(kept), len(by_scenario)), otherwise)
    table[kept] = by_scenario.T
    return table


def _solution(trail: Trail) -> Solution:
    first, second = trail.stages
    by_scenario: list[Floats] = [np.ascontiguousarray(table.T) for table in (second.values, second.duals)]
    return Solution(first.values[:, 0], first.duals[:, 0], *by_scenario)


def _has_crossed_bounds(model: WorkingModel) -> bool:
    return not all(
        stage.holds(np.less_equal, *pair).all()
        for stage in model.stages
        for pair in ((stage.lower, stage.upper), (stage.row_lower, stage.row_upper))
    )
