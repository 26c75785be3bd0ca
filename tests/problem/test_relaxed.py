import pytest

import sspar
from sspar.jobs.spec.built_in import SmpsSpec
from sspar.jobs.store.fingerprint import Fingerprint
from sspar.problem.resampling import can_sample, is_whole_distribution
from tests.support import ROOT

SERVERS = ROOT / "tests/stored_runs/2/inputs/servers"


def integers(problem):
    return problem.scenarios.load(range(1)).core.integer.sum()


@pytest.mark.parametrize(
    "derive",
    [
        lambda problem: problem.relaxed(),
        lambda problem: sspar.draw_sample(problem.relaxed(), 3, 2),
        lambda problem: sspar.draw_sample(sspar.reduce_scenarios(problem.relaxed(), 2), 3, 2),
        lambda problem: sspar.with_cvar(problem).relaxed(),
        lambda problem: sspar.with_cvar(problem).relaxed().neutral,
    ],
)
def test_no_scenario_of_a_relaxation_has_integers(derive):
    problem = sspar.read_smps(SERVERS)
    assert integers(derive(problem)) == 0
    assert integers(problem) == problem.second.integer.sum() > 0


def test_a_relaxation_is_sampled_like_its_problem():
    problem = sspar.read_smps(SERVERS)
    assert is_whole_distribution(problem.relaxed())
    own, expected = (
        sspar.draw_sample(each, 40, 2, "latin_hypercube").scenarios.load(range(40))
        for each in (problem.relaxed(), problem)
    )
    assert own.changes
    assert all((own.values(field) == expected.values(field)).all() for field in own.changes)
    listed = sspar.build_problem(sspar.Stage([1.0]), sspar.Stage([1.0], integer=True), lambda s: sspar.Scenario(), 2)
    assert not can_sample(listed.relaxed())


def test_a_relaxation_keeps_its_released_fingerprint():
    spec = SmpsSpec(path=SERVERS, relax_integers=True)
    assert (
        Fingerprint.of(spec, spec.to_solve()).numbers
        == "421b08fff0d65915cab49139bd679122c9e79a8cacf3a8c7404b68b37e8aab02"
    )
