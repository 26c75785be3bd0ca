import numpy as np
import pytest

import sspar
from sspar.models.grid.options import DispatchOptions
from sspar.models.grid.study import prepare_study
from sspar.models.grid.wind import Window, fitted_wind
from tests.support import DATA, needs_data


def study_of(window, **settings):
    return prepare_study(DispatchOptions.checked(**{"case": "synthetic:118"} | settings), window)


@pytest.mark.parametrize("build", [sspar.dispatch_problem, sspar.commitment_problem])
def test_a_scenario_depends_on_the_seed_and_its_number_alone(build):
    def wind(indices, **settings):
        return build("synthetic:30", hours=5, **settings).scenarios.load(indices).changes["upper"].values

    whole = wind(range(9), scenarios=9, seed=3)
    assert np.array_equal(
        whole, np.vstack([wind(part, scenarios=9, seed=3) for part in (range(1), range(1, 9), range(9, 9))])
    )
    assert np.array_equal(whole[4], wind(range(4, 5), scenarios=1000, seed=3)[0])
    assert not np.allclose(whole, wind(range(9), scenarios=9, seed=4))
    first, other = (build("synthetic:30", hours=5, seed=seed) for seed in (3, 4))
    assert np.array_equal(first.first.upper, other.first.upper)
    assert np.array_equal(first.second.upper, other.second.upper)


@pytest.mark.parametrize("observed", [False, True])
def test_samples_have_the_share_and_correlations_asked_for(observed):
    window = Window(0, 12, observed)
    study = study_of(window, wind_share=0.35, wind_persistence=0.7, wind_error=0.5, wind_sites=6)
    power = study.wind.draw(window, 1, range(4000))
    assert study.wind_scale * power.sum() / 4000 / study.load.sum() == pytest.approx(0.35, rel=0.01)
    assert power.min() > 0
    assert power.max() < 1
    assert (np.ptp(power[:, 0], axis=0) == 0).all() == observed
    errors = np.log(power / (1 - power))
    assert errors[:, -1].std(axis=0) == pytest.approx(0.5, rel=0.05)
    assert np.corrcoef(errors[:, -2, 0], errors[:, -1, 0])[0, 1] == pytest.approx(0.7, abs=0.03)
    between_sites = np.corrcoef(errors[:, -1].T)[np.triu_indices(6, 1)]
    assert 0.1 < between_sites.min() < between_sites.max() < 0.9


def test_the_fit_recovers_a_known_process():
    random, hours = np.random.default_rng(0), 40_000

    def paths(persistence, covariance):
        values = random.multivariate_normal([0, 0], covariance * (1 - np.outer(persistence, persistence)), hours)
        for hour in range(1, hours):
            values[hour] += persistence * values[hour - 1]
        return values

    weather, covariance = paths(np.array([0.8, 0.8]), np.eye(2)), np.array([[0.36, 0.18], [0.18, 0.36]])
    outcome = 50 / (1 + np.exp(1 - 2 * (0.8 * weather + paths(np.array([0.9, 0.6]), covariance))))
    outcome[-50:] = np.nan
    wind = fitted_wind(np.exp(weather), outcome)
    assert np.abs(wind.centre - 0.8 * weather).mean() < 0.03
    np.testing.assert_allclose(wind.errors.persistence, [0.9, 0.6], atol=0.02)
    np.testing.assert_allclose(wind.errors.covariance, covariance, atol=0.03)
    window = Window(hours - 60, 20, observed=True)
    samples = wind.draw(window, 1, range(2000))
    assert (samples[:, 0] == outcome[-60]).all()
    assert 0 <= samples.min() < samples.max() <= 50
    np.testing.assert_allclose(samples.mean(axis=0), wind.mean(window), atol=1)


@needs_data
def test_a_real_history_gives_samples_that_cover_what_happened():
    series, window = DATA / "series", Window(0, 8000, observed=False)
    study = study_of(
        window,
        case=DATA / "grids" / "case_RTS_GMLC.m",
        load=series / "DAY_AHEAD_regional_Load.csv",
        wind_forecast=series / "DAY_AHEAD_wind.csv",
        wind_actual=series / "REAL_TIME_wind.csv",
    )
    assert study.case.buses.number[study.wind_buses].tolist() == [309, 317, 303, 122]
    by_area = [study.load[0, study.case.buses.area == area].sum() for area in (1, 2, 3)]
    assert by_area == pytest.approx([985.0197922, 1102.675901, 1249.636191])
    actual = np.loadtxt(series / "REAL_TIME_wind.csv", delimiter=",", skiprows=1)[:, 4:]
    total = actual.reshape(-1, 12, 4).mean(axis=1).sum(axis=1)[:8000]
    samples = study.wind.draw(window, 1, range(100)).sum(axis=2)
    low, high = np.quantile(samples, [0.1, 0.9], axis=0)
    assert np.mean((low <= total) & (total <= high)) == pytest.approx(0.8, abs=0.05)
    assert samples.mean() == pytest.approx(total.mean(), rel=0.03)


def test_an_ensemble_with_a_column_for_each_member(tmp_path):
    path = tmp_path / "ensemble.csv"
    path.write_text("time,a,b,c\n2024-01-01 00:00,1,2,3\n2024-01-01 01:00,10,20,60\n2024-01-01 02:00,0,40,80\n")
    settings = {"hours": 2, "wind_ensemble": path, "wind_buses": [1, 2], "start": "2024-01-01 01:00"}
    problem = sspar.dispatch_problem("synthetic:10", **settings)
    assert problem.scenarios.load(range(3)).changes["upper"].values.tolist() == [[0, 0], [20, 20], [40, 40]]
    assert problem.first.upper[list(problem.first_names).index("wind_1_h0")] == pytest.approx(15)
    assert (
        sspar.dispatch_problem("synthetic:10", scenarios=2, **settings).scenarios.load(range(2)).probabilities.sum()
        == 1
    )
    for change, cause in (
        ({"scenarios": 4}, "has 3 members"),
        ({"hours": 3}, "3 hours from 2024-01-01 01:00 are needed"),
    ):
        with pytest.raises(sspar.InputError, match=cause):
            sspar.dispatch_problem("synthetic:10", **settings | change)
    path.write_text(path.read_text().replace("40", "-40"))
    with pytest.raises(sspar.InputError, match=r"ensemble.csv:4: wind power is negative: -40"):
        sspar.dispatch_problem("synthetic:10", **settings)


def test_a_load_file_is_a_shape_unless_it_says_what_it_is(tmp_path):
    path, window = tmp_path / "load.csv", Window(0, 2, observed=True)
    peak = study_of(window, load="flat").load[0].sum()
    for heading, settings, totals in (
        ("demand", {}, [peak / 4, peak / 2]),
        ("demand", {"load_scaling": "none"}, [100, 200]),
        ("demand (MW)", {}, [100, 200]),
        ("Area 1", {}, [100, 200]),
        ("demand", {"start": 1}, [peak / 2, peak]),
    ):
        path.write_text(f"hour,{heading}\n0,100\n1,200\n2,400\n")
        assert study_of(window, load=path, **settings).load.sum(axis=1) == pytest.approx(totals)
