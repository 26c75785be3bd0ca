"""`sspar submit`, `status`, `logs`, `cancel` and `wrap-up`."""

import os
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from sspar.cli import report_error
from sspar.cli.arguments import add_target, overrides_of, spec_of, stored_spec_of
from sspar.errors import InputError
from sspar.files import strict_json
from sspar.jobs.store.run_directory import Record, RunDirectory
from sspar.schedulers import ending
from sspar.schedulers.status import JobStatus, Tail, job_status, wait_for
from sspar.schedulers.ticket import BATCH_LOG


def submit(parser: ArgumentParser) -> None:
    add_target(parser)
    parser.epilog = "TARGET may also be the directory of an unfinished run, which is then continued."
    parser.add_argument("--wait", action="store_true", help="print the job's output, and end with its exit code")
    parser.add_argument("--dry-run", action="store_true", help="check the input and print the script; write nothing")
    parser.add_argument("--force", action="store_true", help="replace the run that is in the run directory")
    parser.set_defaults(command=_submit)


def _submit(arguments: Namespace) -> int:
    from sspar.schedulers.submission import Submission, choose_scheduler

    directory = RunDirectory(arguments.target)
    continues = directory.holds_run()
    if continues:
        for override in overrides_of(arguments):
            if override.key.partition(".")[0] in ("problem", "output"):
                cause = "a run keeps its problem and directory: submit its spec.yaml for a new one"
                raise InputError(cause, override.flag)
        spec = stored_spec_of(arguments, directory)
    else:
        spec = spec_of(arguments)
        directory = RunDirectory.for_spec(spec, reuse=arguments.force)
    submission = Submission(spec, directory, choose_scheduler(spec), continues, arguments.force)
    if arguments.dry_run:
        submission.check_input()
        print(submission.script(), end="")
        return 0
    submission.check_directory()
    submission.check_input()
    output = Tail(directory.path / BATCH_LOG, from_end=continues)
    ticket = submission.queue()
    run = _shown(directory)
    print(f"Submitted {spec.name} as {ticket}", f"Run directory: {run}", sep="\n", flush=True)
    if not arguments.wait:
        print(f"Follow it with `sspar status {run}` or `sspar logs --follow {run}`")
        return 0
    try:
        record = wait_for(directory, lambda: print(output.read(), end="", flush=True))
    except KeyboardInterrupt:
        print(f"\nThe job goes on; `sspar cancel {run}` stops it", file=sys.stderr)
        raise
    code = 1 if record.exit_code is None else record.exit_code
    return report_error(f"the job failed: {record.error}", code) if record.state == "failed" else code


def status(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", nargs="?", help="a run directory, or a folder of them (default: runs)")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
    parser.set_defaults(command=_status)


def _status(arguments: Namespace) -> int:
    folder = RunDirectory(arguments.run or "runs")
    if folder.holds_run():
        current = job_status(folder)
        lines = (f"{label:<12}{text}\n" for label, text in _details(folder, current))
        print(strict_json(_facts(folder, current), indent=2) if arguments.json else "".join(lines), end="")
        return 0
    runs = [RunDirectory(file.parent) for file in sorted(folder.path.glob("*/state.json"))]
    if arguments.run and not runs:
        raise InputError("neither a run directory nor a folder of them", arguments.run)
    facts = [_facts_or_fault(directory) for directory in runs]
    print(strict_json(facts, indent=2) if arguments.json else _listing(facts), end="")
    return 0


def _facts(directory: RunDirectory, current: JobStatus) -> dict[str, object]:
    """The figures are the result's once the solve has ended, and before that the last iteration's."""
    result = directory.result() if current.record.state in ("finished", "interrupted") else None
    line = (directory.iterations() or [{}])[-1]
    last = result or line
    figures = {"iterations": last.get("iterations", last.get("iteration"))}
    figures |= {key: last.get(key) for key in ("objective", "gap")}
    # The history's clock runs on across resumes, and the result's does not.
    figures["seconds"] = max((source["seconds"] for source in (last, line) if source), default=None)
    submission = asdict(current.ticket) if current.ticket else None
    return {"run": str(directory.path), **asdict(current.record), **figures, "submission": submission}


def _facts_or_fault(directory: RunDirectory) -> dict[str, object]:
    try:
        return _facts(directory, job_status(directory))
    except InputError as error:
        return {"run": str(directory.path), "state": "unreadable", "error": str(error)}


def _details(directory: RunDirectory, current: JobStatus) -> Iterator[tuple[str, str]]:
    record, ticket, job = current
    facts, run = _facts(directory, current), _shown(directory)
    yield "Run", run
    yield "State", _state(record)
    if ticket:
        yield "Job", f"{ticket}, {job.remark}" if job and job.remark else str(ticket)
    elif record.slurm_job:
        yield "Job", f"Slurm job {record.slurm_job}"
    if facts["iterations"] is not None:
        yield "Iterations", f"{facts['iterations']:,.0f} in {facts['seconds']:,.1f} s"
    if facts["objective"] is not None:
        proven = record.status == "optimal" or directory.analysis_file.exists()
        yield "Objective", f"{facts['objective']:.10g}" + ("" if proven else " (not a proven solution)")
    if facts["gap"] is not None:
        yield "Gap", f"{facts['gap']:.1e}"
    if record.state in ("interrupted", "failed") and record.command == "solve" and not current.active:
        origin = _origin(directory)
        yield "Continue", f"`sspar resume {run}` or `sspar submit {run}`, from {origin}"


def _origin(directory: RunDirectory) -> str:
    """Where a resumed run would begin."""
    if directory.analysis_file.exists():
        return "the analysis"
    return "its last checkpoint" if directory.checkpoints() else "the start"


def _state(record: Record) -> str:
    if record.state == "failed":
        return f"failed: {record.error}"
    if record.state == "interrupted" and record.signal:
        cause = "cancelled, or stopped" if record.signal == "SIGTERM" else "stopped"
        return f"interrupted: {cause} by {record.signal}"
    return f"{record.state}: {record.status}" if record.state in ("finished", "interrupted") else record.state


def _listing(runs: list[dict[str, object]]) -> str:
    if not runs:
        return "There are no runs in ./runs\n"
    rows = [("Run", "State", "Status", "Iterations", "Objective")]
    for facts in runs:
        iterations, objective = facts.get("iterations"), facts.get("objective")
        figures = ("" if iterations is None else f"{iterations:.0f}", "" if objective is None else f"{objective:.10g}")
        rows.append((_printable(str(facts["run"])), str(facts["state"]), str(facts.get("status") or ""), *figures))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def logs(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run directory")
    parser.add_argument("--follow", "-f", action="store_true", help="go on printing until the job ends")
    parser.set_defaults(command=_logs)


def _logs(arguments: Namespace) -> int:
    directory = RunDirectory.existing(arguments.run)
    output = Tail(_current_log(directory))
    text = output.read()
    print(text, end="", flush=True)
    if arguments.follow:
        wait_for(directory, lambda: print(output.read(), end="", flush=True))
    elif not text:
        print("The run has no output yet", file=sys.stderr)
    return 0


def _current_log(directory: RunDirectory) -> Path:
    """The script's output adds the launcher's messages to the solver's, but misses a later `sspar resume`."""
    batch, own = directory.path / BATCH_LOG, directory.log_file
    if not own.exists():
        return batch if batch.exists() or directory.record().state == "queued" else own
    last_lines = own.read_bytes().splitlines(keepends=True)[-20:-1]
    written = batch.read_bytes() if batch.exists() else None
    return batch if written is not None and all(line in written for line in last_lines) else own


def cancel(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run directory")
    parser.add_argument(
        "--grace",
        metavar="SECONDS",
        type=int,
        default=ending.GRACE_SECONDS,
        help="how long the solve may take to save a checkpoint before it is killed (default: %(default)s)",
    )
    parser.set_defaults(command=_cancel)


def _cancel(arguments: Namespace) -> int:
    directory = RunDirectory.existing(arguments.run)
    current, run = job_status(directory), _shown(directory)
    if not current.active and current.record.state != "queued":
        print(f"There is nothing to cancel: {run} is {_state(current.record)}")
    elif (record := ending.cancel(directory, arguments.grace)).state == "interrupted":
        origin = _origin(directory)
        print(f"Cancelled. `sspar resume {run}` or `sspar submit {run}` continues from {origin}")
    else:
        print(f"The run ended before it could be cancelled: it is {_state(record)}")
    return 0


def wrap_up(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run directory")
    parser.add_argument("--exit-code", metavar="CODE", type=int, required=True, help="the exit code of srun")
    parser.add_argument("--max-requeues", metavar="N", type=int, default=3, help="default: %(default)s")
    parser.set_defaults(
        command=lambda given: ending.wrap_up(RunDirectory(given.run), given.exit_code, given.max_requeues)
    )


def _shown(directory: RunDirectory) -> str:
    """The path as the user would type it."""
    relative = os.path.relpath(directory.path)
    return _printable(shlex.quote(str(directory.path.absolute()) if relative.startswith(("..", "-")) else relative))


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
