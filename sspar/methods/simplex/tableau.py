"""What the kernels work on: the variables, the matrices and the factored basis.

Every row has a logical variable r, so that the constraints are  A x − r₀ = 0  and  T x + W y − r = 0,  and all else is
a bound. The first stage's columns and logicals come first, on every rank, then those of each of the rank's scenarios.

A scenario has at most as many basic variables as rows. Nonbasic ones, called pinned, complete them to a square local
basis B, and each local basic variable i then moves with x at the rate z_i = −T'B⁻ᵀe_i. The pinned variables and the
nonbasic variables of the first stage together determine x: there are as many as x has entries. Each has a slot, a
column of the first-stage system F, that holds its rate z.
"""

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined
from sspar.compiled.native import word
from sspar.compiled.struct import Struct
from sspar.linalg.lu.factors import Factors
from sspar.linalg.lu.vector import WorkVector
from sspar.methods.simplex.channel import Channel

NONE = -1
# F is the only matrix of its Factors.
SYSTEM = word(0)

# Why a kernel stops iterating.
NO_CANDIDATE, NO_LIMIT, FACTORS_WORN, UNSTABLE, PAUSED, GO_ON = range(6)

_NUMBERS = ("value", "lower", "upper", "cost", "dual", "weight")
VARIABLE = np.dtype(
    {
        "names": [*_NUMBERS, "position", "slot", "state", "violated", "reference"],
        "formats": [*["f8"] * len(_NUMBERS), "i4", "i4", "i1", "i1", "i1"],
        "itemsize": 64,
    },
    align=True,
)
"""One cache line. `dual` is the reduced cost, `weight` the steepest-edge weight if basic and else the Devex weight,
and `position` the place in the local basis. `violated` is ∓1 while the primal phase 1 has it below or above bounds.
`reference` marks the variables of the Devex framework."""


class Compressed(Struct):
    """A matrix by columns or by rows. Scenario s has the values `value[s * varies]`."""

    start: Ints
    index: Ints
    value: Floats
    varies: int


class Entries(Struct):
    """A sparse vector over variables, in which those of a scenario are adjacent, or over slots."""

    index: Ints
    value: Floats
    count: int

    @classmethod
    def empty(cls, capacity: int) -> "Entries":
        return cls(index=np.empty(capacity + 1, np.int64), value=np.empty(capacity + 1), count=0)


class Pivot(Struct):
    """The basis change in hand. A variable is named by a rank and its index there."""

    entering: int
    entering_rank: int
    leaving: int
    leaving_rank: int
    value: float
    entering_slot: int
    local_value: float
    local_count: int


class Tableau(Struct):
    variables: np.ndarray
    first_columns: int
    first_width: int
    columns: int
    width: int
    scenarios: int

    # [W −I], T and A.
    recourse_columns: Compressed
    recourse_rows: Compressed
    technology_columns: Compressed
    technology_rows: Compressed
    first_stage_columns: Compressed
    first_stage_rows: Compressed
    # If T has the columns `links[scenario]` of x: the scenarios that have each column, and the dx of an FTRAN.
    has_links: int
    links: Ints
    users: Compressed
    changes: Floats

    # By scenario: the factors of B, its variables counted within the scenario, and how many of them are pinned.
    local: Factors
    basic: Ints
    pinned: Ints
    # The factors of F, and each slot's variable, or NONE if another rank has it.
    system: Factors
    slot_variable: Ints

    # The pivot's column and row, and their parts in F: the right-hand side of FTRAN and the solution of BTRAN.
    pivot: Pivot
    column: Entries
    row: Entries
    slot_pulls: Entries
    slot_rates: Entries

    # Scratch. A run is the part of a solve's input that lies in one scenario.
    given: Entries
    response: Entries
    candidates: Entries
    linking: Entries
    spare_pulls: Entries
    local_work: WorkVector
    entering_work: WorkVector
    price_work: WorkVector
    system_work: WorkVector
    first_work: WorkVector
    run_start: Ints
    run_stop: Ints
    visited: Ints
    is_reached: Ints
    reached: Entries
    first_pull: Ints
    next_pull: Ints

    # The tree of `pricing`.
    merits: Floats
    levels: Ints

    channel: Channel
    primal_tolerance: float
    dual_tolerance: float
    # Smaller entries are not pivots.
    least_pivot: float
    iterations: int
    iteration_limit: int
    deadline: float
    # Since values and duals were last computed afresh: iterations, and vector entries on all ranks.
    age: int
    effort: float
    worn: int
    # Entering variables whose Devex weight proved far too large, since the framework was set.
    misjudged: int


@inlined
def append(entries: Entries, index: int, value: float) -> None:
    at = entries.count
    entries.index[at], entries.value[at] = index, value
    entries.count = at + 1


@inlined
def scenario_of(lp: Tableau, variable: int) -> int:
    return (variable - lp.first_width) // lp.width


@inlined
def base_of(lp: Tableau, scenario: int) -> int:
    return lp.first_width + scenario * lp.width


@inlined
def holds(lp: Tableau, rank: int, variable: int) -> bool:
    """Whether this rank has the variable that `rank` named."""
    return variable < lp.first_width or rank == lp.channel.rank


@inlined
def counts(lp: Tableau, variable: int) -> bool:
    """Whether this rank adds the variable to a sum over the ranks."""
    return variable >= lp.first_width or lp.channel.rank == 0


@inlined
def give_unit(lp: Tableau, rank: int, variable: int) -> None:
    """Make `given` the unit vector of the variable that `rank` named."""
    lp.given.count = 0
    if holds(lp, rank, variable):
        append(lp.given, variable, 1.0)
