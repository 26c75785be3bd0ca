"""The part of a problem that a round solves."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from sspar.arrays import Bools, Floats

_PREFIX = "working_set."
_FORMAT = 1


@dataclass(frozen=True)
class WorkingSet:
    """The same on every rank.

    The first-stage columns that are not `free` are held at their values in `decision`. Of a scenario's own, the other
    `columns` are zero and the other `rows` are left out. Only the network's `flows` have their bounds, and they may
    leave them at `penalty`.
    """

    free: Bools
    decision: Floats
    columns: Bools
    rows: Bools
    flows: Bools
    penalty: float

    def has_more_than(self, other: "WorkingSet") -> bool:
        masks = ("free", "columns", "rows", "flows")
        return self.penalty > other.penalty or any((getattr(self, at) & ~getattr(other, at)).any() for at in masks)

    def save(self) -> dict[str, Floats]:
        arrays = {_PREFIX + name: np.array(values, np.float64, ndmin=1) for name, values in vars(self).items()}
        return self.unchosen() | arrays

    @staticmethod
    def unchosen() -> dict[str, Floats]:
        """What a checkpoint holds of a screened solve that has no working set yet."""
        return {_PREFIX + "format": np.array([float(_FORMAT)])}

    @staticmethod
    def is_in(arrays: Mapping[str, Floats]) -> bool:
        return _PREFIX + "format" in arrays

    def restored(self, arrays: Mapping[str, Floats]) -> "WorkingSet | None":
        """The one in a checkpoint's arrays, if there is one of this format and these sizes."""
        own = self.save()
        if any(name not in arrays or arrays[name].shape != like.shape for name, like in own.items()):
            return None
        if arrays[_PREFIX + "format"].item() != _FORMAT:
            return None
        free, decision, columns, rows, flows, penalty = (arrays[_PREFIX + field.name] for field in fields(self))
        return WorkingSet(free > 0, decision, columns > 0, rows > 0, flows > 0, penalty.item())
