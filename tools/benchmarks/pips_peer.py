"""PIPS-IPM++ as a peer. It needs Python 3.12 or later, so it runs in an environment of its own:

python3.12 -m venv DIR && DIR/bin/pip install pipsipmpp mpi4py mpich
"""

import json
import os
import subprocess
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from time import perf_counter
from typing import IO, Any, NamedTuple

import numpy as np

from benchmarks.runs import Job
from benchmarks.solvers import READING_SECONDS, Attempt, resident_bytes
from sspar.parallel.machine import usable_cores
from sspar.problem.extensive_form import extensive_form
from sspar.problem.two_stage import TwoStageProblem

# With its defaults it fails on storm.
SETTINGS = {"SCALER": "geometricmean", "REGULARIZATION": True, "IP_METHOD": "primal-dual"}


class Pips(NamedTuple):
    """`per_block` scenarios make one block of its structure."""

    python: Path
    per_block: int
    overrides: dict[str, Any]

    def attempt(self, job: Job, folder: Path, cap: float, memory: float) -> Attempt:
        """On a rank for each core. It is ended after `cap` seconds of solving, or at `memory` resident bytes."""
        problem = job.spec().problem.to_solve()
        if problem.integers or problem.is_quadratic:
            return Attempt("takes only linear programs", 0.0)
        count = problem.scenarios.count
        blocks = max(count // self.per_block, min(usable_cores(), count))
        of_scenario = 1 + np.arange(count) * blocks // count
        return self.attempt_in_blocks(problem, np.repeat(of_scenario, problem.second.columns), folder, cap, memory)

    def attempt_in_blocks(
        self, problem: TwoStageProblem, block: np.ndarray, folder: Path, cap: float, memory: float
    ) -> Attempt:
        """Each column of each scenario is in a `block` from 1 on, or in the root, which is 0."""
        whole = extensive_form(problem, [problem.scenarios.load(range(problem.scenarios.count))])
        ranks, block = min(usable_cores(), block.max()), np.append(np.zeros(problem.first.columns, np.int64), block)
        matrix, offset = whole.matrix.tocsr(), whole.offset
        vectors = {name: getattr(whole, name) for name in ("cost", "lower", "upper", "row_lower", "row_upper")}
        path = folder / "blocks.npz"
        np.savez(path, block=block, values=matrix.data, indices=matrix.indices, starts=matrix.indptr, **vectors)
        del whole, matrix, vectors
        program = [self.python, "-P", Path(__file__).with_name("pips_ranks.py"), path]
        command = [self.python.with_name("mpiexec"), "-n", ranks, *program, json.dumps(SETTINGS | self.overrides)]
        tried = _watch([str(word) for word in command], cap, memory)
        return tried if tried.objective is None else tried._replace(objective=problem.sign * (tried.objective + offset))


def _watch(command: list[str], cap: float, memory: float) -> Attempt:
    serial = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=serial)
    except OSError as error:
        return Attempt(f"failed: {command[0]}: {error.strerror}", 0.0)
    messages: SimpleQueue[Attempt | None] = SimpleQueue()
    Thread(target=_listen, args=(child.stdout, messages), daemon=True).start()
    started, solving = perf_counter(), False
    try:
        while (elapsed := perf_counter() - started) < (cap if solving else READING_SECONDS):
            if sum(map(resident_bytes, _family(child.pid))) > memory:
                return Attempt(f"over {memory / 1e9:.3g} GB", elapsed)
            with suppress(Empty):
                if (message := messages.get(timeout=0.2)) is not None:
                    return message._replace(seconds=message.seconds or elapsed)
                started, solving = perf_counter(), True
        return Attempt("capped", cap) if solving else Attempt("did not read the file", elapsed)
    finally:
        # MPICH's ranks end with their mpiexec.
        child.kill()
        child.wait()


def _listen(output: IO[bytes], messages: "SimpleQueue[Attempt | None]") -> None:
    """Pass on None when the solve starts, then the attempt."""
    with output:
        for line in output:
            if line.startswith(b"bench: "):
                answer = json.loads(line.removeprefix(b"bench: "))
                messages.put(answer and Attempt(*answer))
    messages.put(Attempt("crashed", 0.0))


def _family(process: int) -> list[int]:
    with suppress(OSError):
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
        return [process, *(member for child in children for member in _family(int(child)))]
    return []
