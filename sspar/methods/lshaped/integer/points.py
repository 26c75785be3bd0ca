"""What is known of the first stages that have been tried."""

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints


class Points:
    """The same on every rank. The scenarios see only the `linking` columns, so points are told apart by those.

    The master has a column η ≥ 0 for the excess of the integer recourse's cost over the relaxation's. At a binary point
    whose excess is at least e, the integer cut says η ≥ e (1 − the Hamming distance from that point). Unlike the cut of
    Laporte and Louveaux it stands on top of the linear cuts, so it needs no global bound and has no large entries.
    Where a scenario has no integer solution, e is infinite, and the cut says that the distance is at least one.
    """

    def __init__(self, linking: Ints, columns: int) -> None:
        self._linking, self._columns = linking, columns
        self._relaxed: dict[bytes, float] = {}
        self._excess: dict[bytes, float] = {}
        self._settled: set[bytes] = set()
        self.cut_points: list[Floats] = []
        self.cut_excesses: list[float] = []

    def key(self, x: Floats) -> bytes:
        return (x[self._linking] + 0.0).tobytes()

    def relaxed_cost(self, x: Floats) -> float | None:
        """The expected cost of the relaxed scenarios, if the pool has their cuts at x."""
        return self._relaxed.get(self.key(x))

    def note_relaxed_cost(self, x: Floats, cost: float) -> None:
        self._relaxed[self.key(x)] = cost

    def excess(self, x: Floats) -> float:
        return self._excess.get(self.key(x), 0.0)

    def note_excess(self, x: Floats, excess: float) -> None:
        if excess > self.excess(x):
            self._excess[self.key(x)] = excess
            self.cut_points.append(x)
            self.cut_excesses.append(excess)

    def is_settled(self, x: Floats) -> bool:
        """Whether the scenarios have nothing more to say of x."""
        return (x + 0.0).tobytes() in self._settled

    def settle(self, x: Floats) -> None:
        self._settled.add((x + 0.0).tobytes())

    def forget_linear_cuts(self) -> None:
        self._relaxed.clear()
        self._settled.clear()

    def integer_cuts(self, start: int, groups: int, unit: float) -> tuple[sparse.csr_array, Floats]:
        """The cuts from number `start` on, as rows in x, θ and η with their lower bounds. η is measured in `unit`."""
        points = np.reshape(self.cut_points[start:], (len(self.cut_points) - start, self._columns))[:, self._linking]
        excesses = np.array(self.cut_excesses[start:]) / unit
        feasible = excesses < np.inf
        sizes, signs = np.where(feasible, excesses, 1.0), np.where(points > 0.5, -1.0, 1.0)
        rows = np.zeros((len(points), self._columns + groups + 1))
        rows[:, self._linking], rows[:, -1] = sizes[:, None] * signs, feasible
        return sparse.csr_array(rows), sizes * (1.0 + (signs * points).sum(axis=1))
