"""The settings that `integer` was tuned to."""

from typing import NamedTuple


class Dive(NamedTuple):
    """Each of at most `steps` makes this `share` of the rounding."""

    share: float
    steps: int


class Patience(NamedTuple):
    """A search ends after so many `rounds` in a row that have gained less than this `share` of what is missing."""

    rounds: int
    share: float


# A pivot that moves the first stage visits every scenario, and a branch takes more pivots the more rows there are.
# Beyond this many rows in all, a whole interior-point solve costs less than a node's re-solve and trial solves.
MOST_ROWS_FOR_SIMPLEX = 10_000
# The parents' solutions that waiting nodes keep, at most.
BYTES_OF_STARTS = 256e6
# The search stays with a child while its bound is within this share of the way from the least bound to the cutoff.
PLUNGE = 0.5
# A node whose relaxation fails is split blindly, in the hope of easier children, so many times in a row.
MOST_FAILURES = 4
# The log gets a line for the search at this interval, and one for a long relaxation at the second.
SECONDS_BETWEEN_LINES = 2.0
SECONDS_BETWEEN_INNER_LINES = 5.0

# Relaxations get no looser tolerance than this: `mip_gap` alone says how rough a solve may be.
LOOSEST_TOLERANCE = 1e-8
# A solve that ends within the check's margin leaves this much more gap.
MARGIN = 1e-6
# A relaxation is solved to this share of `mip_gap`, and further only where that could close its node.
ACCURACY = 0.3
# The share of such a solve's gap that is cheap to close.
REACH = 0.2
# Finer than this, stopping early saves less than the test for it costs.
FINEST_ACCURACY = 1e-6
# The Lagrangian bound nets each column's two multipliers, so its gap is so many times smaller than the iterate's own.
LEAD = 4.0
# Without a decision, a relaxation pauses at this share of the time limit, so that its rounding still fits in.
PAUSE = 0.6
# The tolerances of a scaled re-solve by simplex. The next is tried while the proven bound falls short of the objective.
SIMPLEX_TOLERANCES = (1e-8, 1e-10, 1e-11)
# A re-solve that takes this many pivots for each variable has stalled.
PIVOTS_PER_VARIABLE = 20
# A vertex is suspect if it leaves the bounds that the rows imply by this share, as a big M lets it.
LEAK = 1e-5
# It is suspect too if a scaled value is so large that it could hide a violation.
FAR_POINT = 1e6

# The root gets at most so many rounds of cuts, while each raises its bound by this share of `mip_gap` or of the gap.
CUT_ROUNDS = 8
CUT_GAIN = 0.1
CUT_SHARE = 0.005

# Rounding and diving may cost this share of the nodes' own solves. Expensive nodes raise the bound slowly, so
# there they get more.
HEURISTIC_SHARE = 0.1
EXPENSIVE_HEURISTIC_SHARE = 1.0
# Too little capacity costs far more than too much, so a column goes the way that it leans from a quarter of the way.
ROUNDING_THRESHOLD = 0.25
# If the scenarios cannot live with that, it goes at the least sign.
CAUTIOUS_THRESHOLD = 0.01
# A rough interior point keeps this far from a bound at which the optimum lies.
SETTLED = 0.01
CHEAP_DIVE = Dive(share=0.2, steps=50)
EXPENSIVE_DIVE = Dive(share=0.5, steps=24)
SCREENED_DIVE = Dive(share=0.4, steps=40)
# Each step that turns back lets later ones cost so many times more.
LEEWAY_GROWTH = 1.5
# A step makes at least this much of its share, however long the moves.
LEAST_PROGRESS = 0.4
# A dive of expensive solves fixes most integral columns, which removes most of a solve's cost. This share of them, and
# at least a few, stay free to make up for the rounding.
FREE_SHARE = 0.2
FEW_FREE = 200

# A screened solve first has its iterate reviewed at this error, and then each time that the error has fallen by this
# factor. The second of each is for a solve that is to go all the way.
FIRST_LOOK = 5e-4
FIRST_EXACT_LOOK = 1e-3
LOOK_STEP = 5.0
EXACT_LOOK_STEP = 1e3
# A step of a dive keeps the free columns of the step before, unless they are more than this.
MOST_FREE_IN_DIVE = 600

# A neighbourhood has about so many integer columns: those on which the best decision and a relaxation differ, and those
# within so many short rows of them. Longer rows than the first join no units, and than the second no neighbours.
NEIGHBOURHOOD = 200
NEIGHBOUR_STEPS = 2
LONGEST_UNIT_ROW = 50
LONGEST_NEIGHBOUR_ROW = 4
# For the search from the first rounding, for that after the root's dive, and at other nodes.
FIRST_PATIENCE = Patience(rounds=1, share=0.25)
ROOT_PATIENCE = Patience(rounds=3, share=0.02)
NODE_PATIENCE = Patience(rounds=1, share=0.05)
# The first search that is within this share of `mip_gap` from its target lasts so many idle rounds instead.
NEAR_TARGET = 0.4
ROUNDS_NEAR_TARGET = 4
# A gain under this share of `mip_gap` counts as none.
WORTHWHILE = 0.02
# So many threads of a rank search at once, and so many of all their decisions are evaluated.
MOST_SEARCHING_THREADS = 4
MOST_CANDIDATES = 3
# A sub-MIP begins no new plunge after so many solves. Most go to windows of about so many of its columns.
SUB_MIP_SOLVES = 250
WINDOW = 70
# Each of its scenarios stands for about so many times more than the one before, unless that would take too many.
REPRESENTED_RATIO = 2.5
MOST_REPRESENTATIVES = 5
# With so few scenarios a sub-MIP has them all. It is then so many times larger.
FEW_SCENARIOS = 3
EXACT_NEIGHBOURHOOD = 2
# Where plunging then gains nothing, HiGHS searches to this share of `mip_gap`.
THOROUGH_GAP = 0.2
THOROUGH_SEARCH = {"mip_max_nodes": 100, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
