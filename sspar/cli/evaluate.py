"""`sspar evaluate`. It starts and joins ranks as `sspar solve` does."""

from argparse import ArgumentParser, Namespace

from sspar.cli.arguments import add_target, overrides_of, path_text
from sspar.cli.solve import add_start
from sspar.jobs.job import Job
from sspar.jobs.store.run_directory import RunDirectory, decision_file, unused_path


def evaluate(parser: ArgumentParser) -> None:
    add_target(parser, out="the run directory (default: that of the solve, with -evaluation added)")
    parser.add_argument(
        "--decision",
        metavar="FILE",
        type=path_text,
        required=True,
        help="a CSV file of names and values, such as a run's first_stage.csv, or that run's directory",
    )
    parser.add_argument("--out-of-sample", metavar="N", help="also estimate the true objective, on N new scenarios")
    parser.add_argument("--force", action="store_true", help="replace the run that is in the run directory")
    add_start(parser, _request)


def _request(arguments: Namespace) -> Job:
    from sspar.jobs.spec.reader import Override, load_spec

    overrides = overrides_of(arguments)
    if arguments.out_of_sample is not None:
        key = "analysis.confidence.evaluation_scenarios"
        overrides.append(Override(key, arguments.out_of_sample, "--out-of-sample"))
    spec = load_spec(arguments.target, overrides)
    if not any(override.key == "output" for override in overrides):
        # The spec's own directory is for its solve.
        stem = f"{RunDirectory.for_spec(spec, reuse=True).path}-evaluation"
        spec = spec.model_copy(update={"output": unused_path(stem, reuse=arguments.force)})
    return Job(spec, decision=decision_file(arguments.decision).absolute())
