"""The memory model: what every method's estimate is made of, and what it is held against."""

import re
import resource
import sys
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import NamedTuple

from sspar.parallel.communicator import Communicator
from sspar.parallel.machine import available_memory, resident_memory
from sspar.parallel.world import ranks_on_node
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem

# Resident bytes before any problem is loaded, as measured: Python with NumPy and SciPy, and what a method adds to it.
INTERPRETER = 135e6
KERNELS = 80e6
HIGHS = 15e6
# So many scenarios show which entries vary.
_SAMPLE = 2
# A search writes blocks without their links, in at most so many numbers.
_MOST_WIDENED = 1e9


class RankShare(NamedTuple):
    """The largest rank holds so many `scenarios`, like those of `sample`."""

    scenarios: int
    sample: ScenarioSet

    @classmethod
    def of(cls, problem: TwoStageProblem, ranks: int = 1) -> "RankShare":
        total = problem.scenarios.count
        if isinstance(problem, LoadedProblem):
            return cls(-(-total // ranks), problem.local.part(0, _SAMPLE))
        return cls(-(-total // ranks), problem.scenarios.load(range(min(total, _SAMPLE))))

    @property
    def varying(self) -> int:
        """The numbers that each scenario has of its own."""
        return sum(len(changes.positions) for changes in self.sample.changes.values())

    @property
    def variables(self) -> int:
        """The columns and rows of all the rank's scenarios."""
        return self.scenarios * (self.sample.core.columns + self.sample.core.rows)


def links_refusal(problem: TwoStageProblem) -> str | None:
    if problem.widened_entries <= _MOST_WIDENED:
        return None
    return (
        f"would give each of the {problem.scenarios.count:,} blocks the links of all for its search, which takes too "
        "much memory: use method extensive, or for a tree a smaller solver.split_stage"
    )


class MemoryBudget(NamedTuple):
    """The layout, and the bytes that each of a node's `neighbours` ranks can have."""

    ranks: int = 1
    threads: int = 1
    memory: float = inf
    neighbours: int = 1

    @classmethod
    def measured(cls, comm: Communicator, threads: int, node_memory: float | None = None) -> "MemoryBudget":
        """Collective: by the tightest node, and within any `node_memory`."""
        neighbours = ranks_on_node(comm)
        on_node = min(available_memory(held=neighbours * resident_memory()), node_memory or inf)
        return cls(comm.size, threads, *min(comm.allgather((on_node / neighbours, neighbours))))


def peak_memory_mb() -> float:
    """The largest resident size that this process has had, in units of 10⁶ bytes."""
    # Linux carries a parent's peak over into the figure of `getrusage`, but not into this one.
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(peak[1]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
