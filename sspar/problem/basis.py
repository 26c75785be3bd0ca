"""A simplex basis, and its file."""

import zipfile
import zlib
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import IO

import numpy as np

from sspar.arrays import Ints
from sspar.errors import InputError
from sspar.files import replacing
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together, world
from sspar.problem.basis_states import BASIC, BETWEEN
from sspar.problem.two_stage import TwoStageProblem

BASIS_FORMAT = 1

DAMAGED_ARCHIVE = (OSError, ValueError, KeyError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error)
"""What reading a missing or damaged file of arrays may raise."""

_ARRAYS = ("first_columns", "first_rows", "second_columns", "second_rows")


@dataclass(frozen=True)
class Basis:
    """The state of each column and row: 0 basic, 1 at the lower bound, 2 at the upper bound, 3 nonbasic between them.

    The second-stage arrays have one row for each of `scenarios`, out of the problem's `count`.
    """

    first_columns: Ints
    first_rows: Ints
    second_columns: Ints
    second_rows: Ints
    scenarios: range
    count: int

    def states(self) -> tuple[Ints, Ints]:
        """For each stage, those of the columns and then of the rows."""
        return np.append(self.first_columns, self.first_rows), np.hstack([self.second_columns, self.second_rows])

    def misfit(self, problem: TwoStageProblem) -> str | None:
        """Why this is not a basis of `problem`, or None. The problem may have more first-stage rows."""
        for kind, given, needed in (
            ("scenarios", self.count, problem.scenarios.count),
            ("first-stage columns", len(self.first_columns), problem.first.columns),
            ("first-stage rows", max(len(self.first_rows), problem.first.rows), problem.first.rows),
            ("second-stage columns", self.second_columns.shape[1], problem.second.columns),
            ("second-stage rows", self.second_rows.shape[1], problem.second.rows),
        ):
            if given != needed:
                return f"the basis has {given:,} {kind}, and this problem has {needed:,}"
        return None

    def part(self, scenarios: range) -> "Basis":
        if scenarios and not self.scenarios.start <= scenarios.start < scenarios.stop <= self.scenarios.stop:
            raise InputError("the basis holds only another rank's scenarios: save it and load it again")
        start = max(scenarios.start - self.scenarios.start, 0)
        rows = slice(start, start + len(scenarios))
        columns, logicals = self.second_columns[rows].copy(), self.second_rows[rows].copy()
        return replace(self, second_columns=columns, second_rows=logicals, scenarios=scenarios)

    def gathered(self, comm: Communicator) -> "Basis | None":
        """Collective: the basis of all scenarios on rank 0, and None elsewhere."""
        parts = comm.gather(self.part(comm.share(self.count)))
        if not parts:
            return None
        columns, rows = (np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS[2:])
        return replace(self, second_columns=columns, second_rows=rows, scenarios=range(self.count))

    def write(self, file: IO[bytes]) -> None:
        """Write a basis of all scenarios."""
        np.savez(file, format=BASIS_FORMAT, **{name: getattr(self, name).astype(np.int8) for name in _ARRAYS})

    def save(self, path: str | PathLike[str]) -> None:
        """Collective: write one file, which any number of ranks can load."""
        basis = self.gathered(world())
        with fail_together(world()):
            if basis is not None:
                with replacing(Path(path), "wb") as file:
                    basis.write(file)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Basis":
        """Read a file that `save` wrote, or the `basis.npz` of a run directory."""
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                version = int(stored["format"])
                arrays = [stored[name] for name in _ARRAYS] if version == BASIS_FORMAT else []
        except DAMAGED_ARCHIVE as error:
            reason = getattr(error, "strerror", None)
            raise InputError(f"cannot read the basis: {reason or 'the file is damaged or not a basis'}", path) from None
        if not arrays:
            raise InputError(f"the basis has format {version}, and this sspar reads format {BASIS_FORMAT}", path)
        is_shaped = [array.ndim for array in arrays] == [1, 1, 2, 2] and len(arrays[2]) == len(arrays[3])
        if not is_shaped or any(a.dtype != np.int8 or ((a < BASIC) | (a > BETWEEN)).any() for a in arrays):
            raise InputError("cannot read the basis: its arrays do not hold states", path)
        return cls(arrays[0], arrays[1], arrays[2], arrays[3], range(len(arrays[2])), len(arrays[2]))
