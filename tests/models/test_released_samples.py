"""A seed gives the scenarios that it gave in release 0.1.0, which printed the values here. Never change them."""

import numpy as np
import pytest

import sspar

RELEASED = {
    "hydro": [-24.17822247627, -19.7370311945, -17.88267853644, -17.00772263984],
    "synthetic wind": [4.825029720649, 1.070932878096, 1.725191070963, 1.798254781454],
    "assumed errors": [53.96563005684, 53.34969321771, 68.40504054162, 81.43054637144],
    "fitted errors": [50.08198566688, 37.74552102723, 72.68172775654, 86.27174625956],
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
