"""A short differential run, and the seeds on which a long one found a fault."""

import subprocess
import sys

import pytest

from tests.differential.blocks import BLOCK_FAMILIES, BLOCK_SEEDS
from tests.differential.families import FAMILIES, LOW_SEEDS, case
from tests.differential.reference import Answer, highs_answer, right_answer
from tests.differential.solves import solves
from tests.support import ROOT, needs_mpi

FOUND = {
    "a screened evaluation ended with a violation that was worth too much": ("integer", [430461]),
    "a screened node ended without a bound": ("integer", [431008]),
    "a relaxation that was to be solved whole was screened": ("integer", [444981]),
    "a ray in a rare scenario": ("ipm,simplex,extensive", [6, 60, 240, 258]),
    "duals as large as the penalties": ("ipm,simplex", [62, 80, 206, 332, 656, 1952]),
    "an optimum far along a slight slope": ("ipm", [369]),
    "rounding at a huge bound, taken for infeasibility": ("simplex", [439]),
    "infeasibility lost in the rounding at a huge bound": ("extensive", [223]),
    "presolve calls a feasible problem infeasible": ("extensive", [9]),
    "a ray that only rounding shows": ("lshaped", [4382]),
    "units that do not suit HiGHS": ("extensive", [200]),
    "the active-set method corrupts memory on a badly scaled master": ("lshaped", [203522]),
    "a subproblem that HiGHS cannot solve in the given units": ("lshaped", [201823]),
    "a search's point gains by its violations": ("extensive", [203057, 204741]),
    "a fixed binary leaks through a big M in the master": ("lshaped", [7557, 7653]),
    "duals drift on the way to a far optimum": ("ipm", [177, 1065]),
    "the active-set method fails or cycles": ("extensive", [10, 63, 149, 278]),
}


@needs_mpi
def test_two_problems_of_each_family_over_all_methods_and_layouts():
    seeds = f"{LOW_SEEDS}:{LOW_SEEDS + 2 * len(FAMILIES)},{BLOCK_SEEDS}:{BLOCK_SEEDS + 46}"
    command = [sys.executable, ROOT / "tools" / "bench", "differential", "--seeds", seeds]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"| {name} |" in done.stdout for name in (*FAMILIES, *BLOCK_FAMILIES, "1x1", "1x2", "2x1", "3x1", "2x2"))


@pytest.mark.parametrize(("fault", "seed"), [(fault, seed) for fault, (_, seeds) in FOUND.items() for seed in seeds])
@pytest.mark.parametrize("presolve", [False, True])
def test_faults_that_were_found(fault, seed, presolve):
    right, records = right_answer(case(seed)), list(solves(seed, FOUND[fault][0].split(","), presolve=presolve))
    assert {Answer(record["status"], record["objective"]).verdict(right) for record in records} == {"right"}, records


def test_lshaped_does_not_take_a_far_optimum_for_a_ray():
    ((record,), right) = solves(4527, ["lshaped"]), right_answer(case(4527))
    assert Answer(record["status"], record["objective"]).verdict(right) != "wrong"


def test_highs_confirms_what_is_planted():
    """In the units of the draft, and but for what HiGHS is known to miss: quadratic costs and far-apart numbers."""
    missed = ("rare scenarios", "lossy loop", "integer big m", "rare disasters", "rare penalties")
    for seed in range(LOW_SEEDS, LOW_SEEDS + 120):
        drawn = case(seed)
        if drawn.status and "quadratic" not in drawn.draft.features and drawn.family not in missed:
            assert highs_answer(drawn.plain).verdict(right_answer(drawn)) == "right", seed


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        (Answer("optimal", 100.00009), "right"),
        (Answer("optimal", 100.00011), "wrong"),
        (Answer("optimal", float("nan")), "wrong"),
        (Answer("infeasible"), "wrong"),
        (Answer("ValueError: no status at all"), "wrong"),
        (Answer("numerical_error", 100.0), "none"),
    ],
)
def test_verdicts(answer, verdict):
    assert answer.verdict(Answer("optimal", 100.0)) == verdict
