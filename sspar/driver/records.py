"""A checkpoint's state fits only the problem that it was written for, so it records how that problem was made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sspar.solving.control import InnerMonitor
from sspar.solving.interface import Context, Snapshot, State


def recording(context: Context, maker: str, arrays: Mapping[str, np.ndarray]) -> Context:
    """The context in which every checkpoint also holds these arrays of one `maker`."""
    named = {f"{maker}.{name}": array for name, array in arrays.items()}
    return replace(context, monitor=_RecordingMonitor(context.monitor, arrays=named))


def recorded(context: Context, maker: str) -> dict[str, np.ndarray]:
    """What the checkpoint that is resumed holds of them, if there is one."""
    shared, prefix = context.resume.shared if context.resume else {}, f"{maker}."
    return {name.removeprefix(prefix): array for name, array in shared.items() if name.startswith(prefix)}


@dataclass(kw_only=True)
class _RecordingMonitor(InnerMonitor):
    arrays: Mapping[str, np.ndarray]

    def record(self, iteration: Mapping[str, float]) -> None:
        self.outer.record(iteration)

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        def with_arrays() -> State:
            state = snapshot()
            return replace(state, shared={**state.shared, **self.arrays}) if state.shared else state

        return self.outer.poll(with_arrays, stopping)
