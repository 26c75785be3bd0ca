"""The analysis that follows a job's solve.

The solve's result is written first, and again after each step, so no stop can lose it. Until the analysis is complete,
`analysis-state.json` says what that result belongs to, and a resumed run goes on with the analysis alone.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from sspar.analysis.figures import UNFINISHED, Analysis
from sspar.analysis.options import AnalysisOptions
from sspar.analysis.run import COMPLETE, SKIPPED, Solved, progress_of, require_possible
from sspar.analysis.work import Work
from sspar.errors import InputError
from sspar.files import remove, strict_json, write_text
from sspar.jobs.job import Job, heard_signal
from sspar.jobs.outputs import write_report, write_summary
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.store.fingerprint import Fingerprint
from sspar.jobs.store.run_directory import RunDirectory, read_json
from sspar.parallel.world import fail_together, on_first_rank
from sspar.problem.resampling import draw_sample, is_whole_distribution
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.memory import peak_memory_mb

log = logging.getLogger(__name__)

ANALYSIS_FORMAT = 1


class SolvedRun(NamedTuple):
    """A run whose analysis is yet to finish. `content` is that of `result.json`; only rank 0 needs `fingerprint`."""

    content: dict[str, Any]
    fingerprint: Fingerprint | None
    solved: Solved
    analysis: Analysis | None = None

    @classmethod
    def of(cls, directory: RunDirectory, spec: JobSpec) -> "SolvedRun | None":
        """None where `spec` asks for another solve. The finished parts are kept only if it asks for the same ones."""
        if not directory.analysis_file.exists() or (content := directory.result()) is None:
            return None
        stored = read_json(directory.analysis_file, ANALYSIS_FORMAT)
        try:
            if stored["solve"] != _solve_settings(spec):
                return None
            same = stored["analysis"] == spec.analysis.model_dump(exclude_defaults=True)
            analysis = Analysis.from_summary(content["analysis"], content["sense"] == "maximize") if same else None
            solved = Solved(np.array(stored["x"], dtype=np.float64), content["objective"], content["bound"])
            return cls(content, Fingerprint(**stored["fingerprint"]), solved, analysis)
        except (KeyError, TypeError, ValueError):
            advice = "`sspar resume --force` solves again"
            raise InputError(f"the record of the unfinished analysis is damaged: {advice}", directory.path) from None


def _solve_settings(spec: JobSpec) -> dict[str, Any]:
    solver = spec.solver.model_dump(mode="json", exclude_defaults=True, exclude={"time_limit"})
    return {"solver": solver, "save": spec.save.model_dump(exclude_defaults=True)}


def largest_sample(problem: TwoStageProblem, options: AnalysisOptions) -> TwoStageProblem | None:
    """A sample like those that the analysis will solve, if larger than the problem. Refuses what cannot be done."""
    require_possible(problem, options)
    size = options.confidence.scenarios if options.confidence and not is_whole_distribution(problem) else None
    return draw_sample(problem, size, seed=0) if size and size > problem.scenarios.count else None


def skipped(content: Mapping[str, Any]) -> dict[str, Any]:
    return {**content, "analysis": Analysis(SKIPPED).summary() | {"seconds": 0.0}}


def with_analysis(
    job: Job, directory: RunDirectory, work: Work, problem: TwoStageProblem, run: SolvedRun
) -> dict[str, Any]:
    """Collective: the content of `result.json` with the analysis."""
    content, fingerprint, solved, earlier = run
    comm, started = work.comm, perf_counter()
    before = content["analysis"]["seconds"] if earlier else 0.0

    def keep(found: Analysis) -> dict[str, Any]:
        memory = max(content["peak_memory_mb"], *comm.allgather(peak_memory_mb()))
        section = found.summary() | {"seconds": before + perf_counter() - started}
        current = content | {"peak_memory_mb": memory, "signal": None, "analysis": section}
        on_first_rank(comm, write_summary, directory, current)
        return current

    found = replace(earlier, status=UNFINISHED) if earlier else Analysis(UNFINISHED, problem.maximize)
    current = keep(found)
    with fail_together(comm):
        if fingerprint:
            stored = {
                "format": ANALYSIS_FORMAT,
                "fingerprint": fingerprint._asdict(),
                "solve": _solve_settings(job.spec),
                "analysis": job.spec.analysis.model_dump(exclude_defaults=True),
                "x": solved.x,
            }
            write_text(directory.analysis_file, strict_json(stored))
            write_report(job, directory)
    log.info("The solve's result is saved: its objective is %.10g", solved.objective)
    for step in progress_of(work, problem, solved, job.spec.analysis, job.seed, found):
        current = keep(step)
    status = current["analysis"]["status"]
    if status == COMPLETE and comm.rank == 0:
        remove(directory.analysis_file)
    return current | {"signal": heard_signal(job.stop, comm) if status == "interrupted" else None}
