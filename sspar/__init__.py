"""sspar: a parallel solver for stochastic programs.

Names are imported on first use, so that `import sspar` loads neither Numba nor MPI.
"""

from importlib import import_module
from typing import Any

from sspar.parallel.early_failure import guard_against_early_failure

__version__ = "0.1.0"

_HOMES = {
    "Analysis": "sspar.analysis.figures",
    "Basis": "sspar.problem.basis",
    "DenseOptions": "sspar.linalg.dense.interface",
    "Evaluation": "sspar.analysis.evaluation",
    "FactorizationError": "sspar.linalg.dense.interface",
    "InputError": "sspar.errors",
    "LinkingRow": "sspar.problem.linking_row",
    "Result": "sspar.driver.result",
    "SaddlePointSystem": "sspar.linalg.dense.system",
    "Scenario": "sspar.frontends.arrays",
    "Simplex": "sspar.driver.simplex",
    "Stage": "sspar.problem.stage",
    "TwoStageProblem": "sspar.problem.two_stage",
    "analyze": "sspar.analysis.api",
    "build_problem": "sspar.frontends.arrays",
    "build_tree": "sspar.frontends.trees",
    "commitment_problem": "sspar.models.grid.commitment",
    "dispatch_problem": "sspar.models.grid.dispatch",
    "draw_sample": "sspar.problem.resampling",
    "evaluate": "sspar.analysis.api",
    "hydro_problem": "sspar.models.hydro.model",
    "pyomo_problem": "sspar.frontends.pyomo.problem",
    "read_smps": "sspar.formats.smps",
    "reduce_scenarios": "sspar.problem.reduction",
    "sample_problem": "sspar.frontends.arrays",
    "solve": "sspar.driver.run",
    "with_cvar": "sspar.problem.transforms.cvar",
    "with_linking_rows": "sspar.problem.transforms.linking",
    "write_mps": "sspar.formats.smps",
    "write_smps": "sspar.formats.smps",
}

__all__ = sorted(_HOMES)

guard_against_early_failure()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sspar' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
