"""A scaling study: one job for each layout, one at a time so that none disturbs another."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sspar import __version__
from sspar.doctor import cached_kernels
from sspar.errors import InputError, SsparError
from sspar.files import strict_json, write_table, write_text
from sspar.jobs.messages import counted
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.spec.reader import load_spec
from sspar.jobs.store.run_directory import RunDirectory
from sspar.parallel.machine import integer_variable, usable_cores
from sspar.schedulers import slurm
from sspar.schedulers.ending import cancel
from sspar.schedulers.status import wait_for
from sspar.schedulers.submission import Submission, choose_scheduler
from sspar.schedulers.ticket import BATCH_LOG
from sspar.studies.speedup import Layout, Measurement, baseline, compare, project, weak_scenarios

log = logging.getLogger(__name__)

SCALING_FORMAT = 1
SUMMARY_FILE = "scaling.json"
TABLE_FILE = "scaling.csv"

_TIMED_STATUSES = ("optimal", "iteration_limit")


class Machine(NamedTuple):
    """Where the runs go: `local`, as `slurm` jobs, or as steps of the Slurm `allocation` that this process is in.

    `tasks` are those that the allocation was asked for, if it was.
    """

    kind: str
    node_cores: int
    nodes: int | None
    tasks: int | None = None

    @classmethod
    def for_spec(cls, spec: JobSpec) -> "Machine":
        if spec.scheduler.kind == "auto" and "SLURM_JOB_ID" in os.environ:
            cores = integer_variable("SLURM_CPUS_ON_NODE") or usable_cores()
            nodes = integer_variable("SLURM_JOB_NUM_NODES") or 1
            tasks = integer_variable("SLURM_NTASKS") or nodes * integer_variable("SLURM_NTASKS_PER_NODE")
            return cls("allocation", cores, nodes, tasks or None)
        if choose_scheduler(spec) == "local":
            return cls("local", usable_cores(), 1)
        node = slurm.largest_node(spec.scheduler.partition)
        if node is None:
            raise InputError(f"Slurm lists no nodes in the partition {spec.scheduler.partition or '(default)'}")
        return cls("slurm", node.cores, None)

    def doubling_layouts(self, spec: JobSpec, most: int | None = None) -> list[Layout]:
        """1, 2, 4... ranks, up to `most` or else all the tasks or cores."""
        threads = spec.resources.threads or 1
        most = most or self.tasks or max(self.node_cores // threads, 1) * (self.nodes or spec.resources.nodes)
        return [Layout(ranks, threads) for ranks in sorted({2**power for power in range(most.bit_length())} | {most})]

    def nodes_for(self, layout: Layout, most_ranks: int | None) -> int:
        """Nodes are filled one by one, with at most `most_ranks` each."""
        if self.tasks and self.nodes:
            most_ranks = most_ranks or math.ceil(self.tasks / self.nodes)
        per_node = min(max(self.node_cores // layout.threads, 1), most_ranks or layout.ranks)
        needed = math.ceil(layout.ranks / per_node)
        return min(needed, self.nodes or needed)


@dataclass(frozen=True)
class ScalingStudy:
    """With `weak`, the spec's scenarios are those of the layout with the fewest cores, and grow with the cores.

    `resume` keeps the runs that an earlier attempt at the same study completed; `force` replaces all.
    """

    spec: JobSpec
    folder: Path
    machine: Machine
    layouts: Sequence[Layout]
    weak: bool = False
    iterations: int | None = None
    repeats: int = 1
    resume: bool = False
    force: bool = False

    def run(self) -> dict[str, Any]:
        """Check every job, run them, and write the summary, which is returned."""
        self._check_folder()
        plan = {layout: [self._submission(layout, turn) for turn in range(self.repeats)] for layout in self.layouts}
        for submissions in plan.values():
            submissions[0].check_input()
            submissions[0].check_launch()
            for submission in submissions:
                submission.check_directory()
        # Repeats go round the layouts, so that a slow spell of the machine does not fall on one of them alone.
        rounds = [[self._measure(layout, plan[layout][turn]) for layout in plan] for turn in range(self.repeats)]
        medians = [
            sorted(runs, key=lambda run: run.seconds)[(len(runs) - 1) // 2] for runs in zip(*rounds, strict=True)
        ]
        summary = self._summary(medians)
        rows = summary["layouts"]
        write_table(self.folder / TABLE_FILE, _columns(rows))
        write_text(self.folder / SUMMARY_FILE, strict_json(summary, indent=2))
        return summary

    def _check_folder(self) -> None:
        if os.path.lexists(self.folder) and (not self.folder.is_dir() or RunDirectory(self.folder).holds_run()):
            raise InputError("a study needs a folder of its own: choose another --out", self.folder)
        if (self.folder / SUMMARY_FILE).exists():
            if not (self.force or self.resume):
                raise InputError("a finished study is here: choose another --out, or give --force", self.folder)
        elif (self.folder / "report.html").exists():
            raise InputError("the folder holds report.html but no study: choose another --out", self.folder)
        elif not (self.force or self.resume) and any(self.folder.glob("*/state.json")):
            raise InputError("the folder holds runs: give --resume or --force, or choose another --out", self.folder)

    def _submission(self, layout: Layout, turn: int) -> Submission:
        spec, machine = self.spec, self.machine
        directory = RunDirectory(self.folder.resolve() / (f"{layout}-{turn + 1}" if turn else str(layout)))
        nodes = machine.nodes_for(layout, spec.resources.ranks_per_node)
        changes: dict[str, dict[str, Any]] = {
            "resources": {"nodes": nodes, "ranks_per_node": None, **layout._asdict()},
            # A run in two parts would have the timers of the second alone.
            "scheduler": {"max_requeues": 0},
            "checkpoint": {"every": None},
            "analysis": {"evpi": False, "vss": False, "confidence": None},
            "solver": {"max_iterations": self.iterations} if self.iterations else {},
            "problem": {"scenarios": self._weak_scenarios(layout)} if self.weak else {},
        }
        sections = {name: getattr(spec, name).model_copy(update=values) for name, values in changes.items()}
        spec = spec.model_copy(update=sections | {"output": directory.path})
        if machine.kind == "slurm":
            return Submission(spec, directory, "slurm", force=True)
        launcher = self._step(layout, nodes) if machine.kind == "allocation" else ()
        return Submission(spec, directory, "local", force=True, launcher=launcher)

    def _weak_scenarios(self, layout: Layout) -> int:
        if self.spec.problem.scenarios is None:
            raise InputError("weak scaling needs --scenarios: the sample of the layout with the fewest cores")
        return weak_scenarios(self.spec.problem.scenarios, min(self.layouts, key=lambda each: each.cores), layout)

    def _step(self, layout: Layout, nodes: int) -> list[str]:
        per_node = math.ceil(layout.ranks / nodes)
        crowded = per_node * layout.threads > self.machine.node_cores
        return [
            "srun",
            f"--mpi={slurm.pmi_plugin() if layout.ranks > 1 else 'none'}",
            f"--nodes={nodes}",
            f"--ntasks={layout.ranks}",
            f"--ntasks-per-node={per_node}",
            f"--cpus-per-task={1 if crowded else layout.threads}",
            *(["--overcommit", "--cpu-bind=none"] if crowded else ["--cpu-bind=cores"]),
            "--kill-on-bad-exit=1",
        ]

    def _measure(self, layout: Layout, submission: Submission) -> Measurement:
        directory, resources = submission.directory, submission.spec.resources
        if not (self.resume and _is_measured(submission)):
            kernels = cached_kernels()
            _solve(layout, submission)
            if cached_kernels() - kernels:
                log.info("%s: that run compiled kernels, so it is timed again", layout)
                _solve(layout, submission)
        result = directory.result()
        assert result is not None
        cores = self.machine.node_cores
        if self.machine.kind != "local" and directory.record().host == os.uname().nodename:
            # Slurm can be told of more cores than a node has.
            cores = min(cores, os.cpu_count() or cores)
        crowded = resources.ranks_on_node * layout.threads > cores
        if crowded:
            log.warning("%s is oversubscribed: a node has %s", layout, counted(cores, "core"))
        return Measurement(layout, resources.nodes, crowded, directory.path.name, result)

    def _summary(self, measurements: Sequence[Measurement]) -> dict[str, Any]:
        return {
            "format": SCALING_FORMAT,
            "sspar": __version__,
            "name": self.spec.name,
            "mode": "weak" if self.weak else "strong",
            "method": measurements[0].result["method"],
            "machine": self.machine.kind,
            "fixed_iterations": self.iterations,
            "repeats": self.repeats,
            "baseline": str(baseline(measurements).layout),
            "layouts": compare(measurements, self.weak),
            "projection": project(measurements, self.weak),
        }


def _solve(layout: Layout, submission: Submission) -> None:
    directory = submission.directory
    log.info("%s: started as %s", layout, submission.queue())
    try:
        record = wait_for(directory)
    except KeyboardInterrupt:
        cancel(directory, grace=0)
        log.warning("The study was stopped: the same command with --resume continues it")
        raise
    if record.state == "failed" or record.status not in _TIMED_STATUSES:
        cause = f"the run on {layout} gave no timing: {record.error or f'its status is {record.status}'}"
        raise SsparError(f"{cause}. See {directory.path / BATCH_LOG}; --resume continues the study")


def _is_measured(submission: Submission) -> bool:
    directory = submission.directory
    if not directory.holds_run() or directory.record().status not in _TIMED_STATUSES:
        return False
    return directory.result_file.exists() and load_spec(directory.spec_file) == submission.spec


def _columns(rows: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    """A row's phases become columns such as `factor.imbalance`."""
    flat = [
        {key: value for key, value in row.items() if key != "phases"}
        | {f"{phase}.{share}": time for phase, shares in row["phases"].items() for share, time in shares.items()}
        for row in rows
    ]
    return {key: [row.get(key, 0.0) for row in flat] for key in dict.fromkeys(key for row in flat for key in row)}
