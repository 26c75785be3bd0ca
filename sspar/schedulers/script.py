"""The script that runs a job. It only ever resumes the run directory, so running it again is always safe.

The set-up lines are all of a spec that the shell runs. The rest is quoted, reduced to safe letters, or refused.
"""

import math
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from sspar import __version__
from sspar.errors import InputError
from sspar.jobs.spec.job_spec import JobSpec
from sspar.schedulers.ticket import BATCH_LOG

# The warning must leave time to end an iteration and write a checkpoint: a tenth of the wall time, within these.
LEAST_WARNING_SECONDS = 30
MOST_WARNING_SECONDS = 900
# For a job that takes the partition's default wall time.
DEFAULT_WARNING_SECONDS = 120

_SLURM_LAUNCH = """\
# One rank for each task, bound to the cores of its threads. If a rank dies, srun ends the others.
threads=${{SLURM_CPUS_PER_TASK:-1}}
srun --mpi={pmi} --cpus-per-task="$threads" --cpu-bind=cores --kill-on-bad-exit=1 \\
    "${{sspar[@]}}" resume "$run" --threads "$threads"

# After the warning (USR1) the ranks save a checkpoint and stop. This requeues the job, or ends it with the run's code.
exec "${{sspar[@]}}" wrap-up "$run" --exit-code $? --max-requeues {requeues}
"""


def slurm_script(spec: JobSpec, run: Path, pmi: str | None) -> str:
    """`pmi` is the plug-in for `srun --mpi`. With None the script asks once its set-up lines have loaded an MPI."""
    directives = "".join(f"#SBATCH {option}\n" for option in _directives(spec, run))
    plugin = shlex.quote(pmi) if pmi else '"$("${sspar[@]}" doctor --pmi)"'
    launch = _SLURM_LAUNCH.format(pmi=plugin, requeues=spec.scheduler.max_requeues)
    return f"{_heading('sbatch')}{directives}\n{_preparation(spec, run)}\n{launch}"


def local_script(spec: JobSpec, run: Path, launcher: Sequence[str] = ()) -> str:
    """Without the words of a `launcher`, sspar starts the spec's ranks itself."""
    launch = " ".join(["exec", *map(shlex.quote, launcher), '"${sspar[@]}" resume "$run"'])
    return f"{_heading('bash')}\n{_preparation(spec, run)}\n{launch}\n"


def _heading(runner: str) -> str:
    remark = f"Written by sspar {__version__}. Edit it freely: `{runner}` on this file continues the run."
    return f"#!/bin/bash\n# {remark}\n"


def _preparation(spec: JobSpec, run: Path) -> str:
    lines = []
    if spec.scheduler.setup:
        if any("\0" in line for line in spec.scheduler.setup):
            raise InputError("scheduler.setup cannot hold a NUL character")
        lines = ["# scheduler.setup: a line that fails ends the job.", "set -e", *spec.scheduler.setup, "set +e", ""]
    lines += [f"sspar=({shlex.quote(sys.executable)} -P -m sspar)", f"run={shlex.quote(_one_line(run))}", ""]
    return "\n".join(lines)


def _directives(spec: JobSpec, run: Path) -> Iterator[str]:
    resources, scheduler = spec.resources, spec.scheduler
    yield f"--job-name={re.sub(r'[^A-Za-z0-9_.-]+', '_', spec.name)[:60]}"
    yield f"--nodes={resources.used_nodes}"
    yield f"--ntasks={resources.total_ranks}"
    if resources.total_ranks % resources.used_nodes == 0:
        yield f"--ntasks-per-node={resources.ranks_on_node}"
    yield f"--cpus-per-task={resources.threads or 1}"
    if resources.time:
        yield f"--time={_clock(resources.time)}"
    if resources.memory:
        yield f"--mem={math.ceil(resources.memory / 2**20)}M"
    for key in ("partition", "account", "qos"):
        if value := getattr(scheduler, key):
            yield f"--{key}={value}"
    yield f"--output={_file_pattern(run / BATCH_LOG)}"
    yield "--open-mode=append"
    yield f"--signal=USR1@{_warning_seconds(resources.time)}"
    yield "--requeue" if scheduler.max_requeues else "--no-requeue"
    yield from scheduler.directives


def _clock(seconds: float) -> str:
    """Slurm counts whole minutes."""
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    days, hours = divmod(hours, 24)
    return f"{f'{days}-' if days else ''}{hours:02}:{minutes:02}:00"


def _warning_seconds(wall_time: float | None) -> int:
    if wall_time is None:
        return DEFAULT_WARNING_SECONDS
    return round(min(max(wall_time / 10, LEAST_WARNING_SECONDS), MOST_WARNING_SECONDS))


def _one_line(path: Path) -> str:
    if not str(path).isprintable():
        raise InputError(f"the path {str(path)!r} has a line break or an unprintable character: choose another --out")
    return str(path)


def _file_pattern(path: Path) -> str:
    """sbatch has quoting of its own, expands `%` in a file name, and drops backslashes from it."""
    text = _one_line(path)
    if "\\" in text:
        raise InputError("Slurm cannot write to a path with a backslash: choose another --out", path.parent)
    return '"' + text.replace("%", "%%").replace('"', '\\"') + '"'
