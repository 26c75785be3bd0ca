"""A seed gives the scenarios that it gave in release 0.1.0, which printed the values here. Never change them."""

import numpy as np
import pytest

import sspar
from tests.models import released_grids

RELEASED = {
    "hydro": [-24.17822247627, -19.7370311945, -17.88267853644, -17.00772263984],
    "synthetic wind": [4.825029720649, 1.070932878096, 1.725191070963, 1.798254781454],
    "assumed errors": [53.96563005684, 53.34969321771, 68.40504054162, 81.43054637144],
    "fitted errors": [50.08198566688, 37.74552102723, 72.68172775654, 86.27174625956],
}
RELEASED_GRIDS = {
    "dispatch, synthetic": "0b1022daa54cc142",
    "commitment, synthetic": "d7cfbd94cf1e71ac",
    "dispatch, no wind": "a61cb8d160fdf0d7",
    "commitment, no wind": "19f5d9e51918406b",
    "dispatch, one hour": "a5898dd4232ff17a",
    "commitment, one hour": "f1d4adfb0483f0b4",
    "dispatch, no shedding": "c98dba2474a93e1d",
    "commitment, no shedding": "e8f45aa8f4ae663a",
    "dispatch, files": "84f445e7e87146ea",
    "commitment, files": "5eeaea09c6eaeab3",
    "dispatch, initial outputs": "82d4a84f37431771",
    "commitment, initial outputs": "b39a57d6c313bfbf",
    "commitment, default hours": "b2e0f6e064b64878",
    "commitment, open": "832c042ecfcae01d",
    "commitment, states alone": "00e7f89299947372",
}


def sample_of(model, folder):
    """Four of the numbers that vary in scenario 2 of seed 7."""
    if model == "hydro":
        problem, field = sspar.hydro_problem(scenarios=3, seed=7), "cost"
    else:
        hours = np.arange(96)
        forecast = 50 + 40 * np.sin(hours / 5)
        files = {"wind_forecast": forecast, "wind_actual": forecast + 9 * np.cos(hours * 0.9)}
        used = {"synthetic wind": [], "assumed errors": ["wind_forecast"], "fitted errors": list(files)}[model]
        for key in used:
            (folder / key).write_text("hour,north\n" + "".join(f"{h},{mw:.3f}\n" for h, mw in enumerate(files[key])))
        keys = {key: folder / key for key in used}
        problem, field = sspar.dispatch_problem("synthetic:20", hours=5, scenarios=3, seed=7, **keys), "upper"
    return problem.scenarios.load(range(2, 3)).changes[field].values[0, :4].tolist()


@pytest.mark.parametrize("model", RELEASED)
def test_a_released_seed_gives_the_same_sample(model, tmp_path):
    assert sample_of(model, tmp_path) == pytest.approx(RELEASED[model], rel=1e-9)


def test_a_released_grid_spec_builds_the_same_problem(tmp_path):
    digests = {name: released_grids.digest(problem) for name, problem in released_grids.problems(tmp_path)}
    assert digests == RELEASED_GRIDS
