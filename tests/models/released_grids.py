"""Grid problems that release 0.1.0 could build. `test_released_samples.py` has their digests under that release."""

import hashlib

import numpy as np

import sspar
from tests.models import small_grid

SYNTHETIC = {"case": "synthetic:30", "hours": 6, "scenarios": 3, "seed": 4}
TABLE = "unit,ramp,initial_hours,initial_output\n1,35,2,200\n2,,-1,\n3,,,50\n"


def problems(folder):
    files = small_grid.write_files(folder, initial_hours=(2, -1, "", -5))
    (folder / "outputs.csv").write_text(TABLE)
    settings = {
        "synthetic": SYNTHETIC,
        "no wind": SYNTHETIC | {"wind_share": 0},
        "one hour": SYNTHETIC | {"hours": 1},
        "no shedding": SYNTHETIC | {"shed_cost": None, "start": 15, "dc_model": "powermodels"},
        "files": files,
        "initial outputs": files | {"units": str(folder / "outputs.csv")},
    }
    for name, keys in settings.items():
        yield f"dispatch, {name}", sspar.dispatch_problem(**keys)
        yield f"commitment, {name}", sspar.commitment_problem(**keys)
    yield "commitment, default hours", sspar.commitment_problem("synthetic:10", scenarios=2, reserve=0)
    yield "commitment, open", sspar.commitment_problem(**files, initial_state="open")
    yield "commitment, states alone", sspar.commitment_problem(**files, first_stage_rows=False)


def digest(problem):
    """Of all stages with their names. Single precision hides the last bits, in which CPUs differ."""
    scenarios, parts = problem.scenarios.load(range(problem.scenarios.count)), []
    for stage in (problem.first, *map(scenarios.stage, range(len(scenarios)))):
        parts += [stage.cost, stage.lower, stage.upper, stage.row_lower, stage.row_upper, stage.integer, stage.offset]
        for matrix in (stage.matrix, stage.technology, stage.quadratic):
            parts += [matrix.data, matrix.indices, matrix.indptr]
    numbers = b"".join(np.asarray(part, "<f4").tobytes() for part in (*parts, scenarios.probabilities))
    names = [*problem.first_names, *problem.second_names, *problem.first.row_names, *problem.second.row_names]
    return hashlib.sha256(numbers + " ".join(names).encode()).hexdigest()[:16]
