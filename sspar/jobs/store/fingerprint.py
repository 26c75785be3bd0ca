"""What ties a checkpoint to its problem."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sspar.errors import InputError
from sspar.jobs.spec.problem import ProblemSpec
from sspar.problem.scenarios import unrelaxed
from sspar.problem.stage import FIELDS, MATRIX_FIELDS, Stage
from sspar.problem.two_stage import TwoStageProblem


class Fingerprint(NamedTuple):
    """The same for any layout of ranks, and wherever the input files are moved.

    `settings` are the keys of `problem` that differ from their defaults, so that a key added by a later release changes
    nothing. `numbers` covers the first stage and the first scenario as they were built.
    """

    files: list[list[str]]
    settings: dict[str, Any]
    numbers: str

    @classmethod
    def of(cls, spec: ProblemSpec, problem: TwoStageProblem) -> "Fingerprint":
        files = spec.input_files()
        digest = hashlib.sha256(f"{problem.scenarios.count} {problem.maximize}".encode())
        # Stored fingerprints of relaxations cover the scenario with its integrality.
        for stage in (problem.first, unrelaxed(problem.scenarios).load(range(1)).stage(0)):
            digest.update(_stage_bytes(stage))
        if problem.tree:
            digest.update(np.append(problem.tree.parts_at, problem.tree.column_stages).astype("<i8").tobytes())
        return cls([[file.name, file_digest(file)] for file in files], spec.settings(), digest.hexdigest())

    def require_same(self, earlier: "Fingerprint", since: str, run: Path) -> None:
        if change := self.difference(earlier):
            raise InputError(f"{change} since {since}: restore it, or start afresh with `sspar solve --force`", run)

    def difference(self, earlier: "Fingerprint") -> str | None:
        """What has changed since `earlier`, in words; None if nothing has."""
        for key in sorted(self.settings.keys() | earlier.settings.keys()):
            if self.settings.get(key, ...) != earlier.settings.get(key, ...):
                return f"problem.{key} has changed"
        known = {digest for _, digest in earlier.files}
        for name, digest in self.files:
            if digest not in known:
                return f"the input file {name} has changed"
        return None if self.numbers == earlier.numbers else "the problem's numbers have changed"


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", path) from None


def _stage_bytes(stage: Stage) -> bytes:
    """Single precision hides the last bits, in which a model built on another CPU may differ."""
    with np.errstate(over="ignore", under="ignore"):
        arrays = [stage.values(field).astype("<f4") for field in FIELDS]
    for field in MATRIX_FIELDS:
        matrix = getattr(stage, field)
        arrays += [matrix.indptr.astype("<i8"), matrix.indices.astype("<i8")]
    return b"".join(array.tobytes() for array in (*arrays, stage.integer))
