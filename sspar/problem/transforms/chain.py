"""What a transform is, and several in a row."""

from abc import ABC, abstractmethod

from sspar.problem.basis import Basis
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution


def cut_to_size(problem: LoadedProblem, solution: Solution) -> Solution:
    """The solution without the columns and rows that come after those of `problem`."""
    return Solution(
        solution.first_values[: problem.first.columns],
        solution.first_duals[: problem.first.rows],
        solution.second_values[:, : problem.second.columns],
        solution.second_duals[:, : problem.second.rows],
    )


class Transform(ABC):
    """Every method is collective, and `problem` is always the one before the transform.

    The ways back given here suit a transform that changes numbers, or puts new columns and rows last.
    """

    @abstractmethod
    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        """The transformed problem, or `problem` itself if there is nothing to change."""

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        """Values and duals of `problem` from those of the transformed one."""
        return cut_to_size(problem, solution)

    def basis_back(self, problem: LoadedProblem, basis: Basis, solution: Solution | None) -> Basis | None:
        """None if the basis of the transformed problem, with its `solution`, gives none of `problem`."""
        return None if basis.misfit(problem) else basis


class Chain:
    """Collective: `problem` is the given one after all the transforms. The ways back lead through all of them."""

    def __init__(self, problem: LoadedProblem, *transforms: Transform) -> None:
        self._steps: list[tuple[Transform, LoadedProblem]] = []
        for transform in transforms:
            self._steps.append((transform, problem))
            problem = transform.apply(problem)
        self.problem = problem

    def then(self, *transforms: Transform) -> "Chain":
        longer = Chain(self.problem, *transforms)
        longer._steps[:0] = self._steps
        return longer

    def solution_back(self, solution: Solution) -> Solution:
        for transform, before in reversed(self._steps):
            solution = transform.solution_back(before, solution)
        return solution

    def basis_back(self, basis: Basis | None, solution: Solution | None = None) -> Basis | None:
        for transform, before in reversed(self._steps):
            basis = basis and transform.basis_back(before, basis, solution)
            solution = solution and transform.solution_back(before, solution)
        return basis
