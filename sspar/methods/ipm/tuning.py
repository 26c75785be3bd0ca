"""The settings that `ipm` was tuned to. All are in the units of the scaled problem."""

from typing import NamedTuple


class Strategy(NamedTuple):
    """How boldly an attempt proceeds.

    It gives up after `patience` iterations without progress, or when its iterate has grown `divergence` times over.
    One that `is_precise` factors with 32 digits where there is room for that, and needs its `regularization` elsewhere.
    """

    regularization: float
    start_distance: float
    patience: int
    divergence: float
    overshoots: bool = False
    is_precise: bool = False


class Correctors(NamedTuple):
    """From this cost of a factorization in solves, up to `most` correctors lengthen steps below `long_enough`."""

    cost: float
    most: int
    long_enough: float


# Later attempts start farther inside, and from either side of the first one's regularization.
STRATEGIES = (
    Strategy(regularization=1e-9, start_distance=1.0, patience=12, divergence=1e9, overshoots=True),
    Strategy(regularization=1e-7, start_distance=1e2, patience=30, divergence=1e15, is_precise=True),
    Strategy(regularization=1e-12, start_distance=1e4, patience=30, divergence=1e20, is_precise=True),
)
DEFAULT_ITERATIONS = 2000
# Once an iterate passes the check within its margin, this many more try to reach the tolerance itself.
POLISHING_ITERATIONS = 3
# Progress is a fall of some measure to this share of its least value so far.
PROGRESS = 0.9
# Where the check refuses an iterate that meets the tolerance, the aim is this share of its error, down to a floor.
TIGHTENING = 1e-2
TIGHTEST_TOLERANCE = 1e-15
# An iterate whose rows hold this well may be feasible.
FEASIBLE = 1e-7

# The range of σ. With many scenarios the affine step is nearly always cut short by one of them, and Mehrotra's rule
# alone would then ask for pure centring.
LEAST_SIGMA = 1e-6
MOST_SIGMA = 0.2
# σ may be larger after a short step, while the residuals hide all but this share of the complementarity from the gap.
# Otherwise μ falls before the values have grown to their size, and along a storage chain the steps stay short for long.
LAGGING_GAP = 0.5
SHORT_STEP = 0.3
CENTRING_SIGMA = 0.6
# Within this error, steps that are both shorter than this are jammed. The method then aims at a multiple of μ instead,
# at most so many times.
JAMMED_ERROR = 1e-2
JAMMED_STEP = 0.02
RETREAT = 10.0
MOST_RETREATS = 12
# A step goes this share of the way to the boundary if it is short, and up to the second share as it becomes full.
SHORT_FRACTION = 0.9
FULL_FRACTION = 0.9995
# A centrality corrector costs one solve, and pays where that is cheap beside the factorization that it may save.
CORRECTORS = (
    Correctors(cost=0, most=1, long_enough=0.5),
    Correctors(cost=1, most=2, long_enough=0.7),
    Correctors(cost=3, most=3, long_enough=0.9),
    Correctors(cost=10, most=5, long_enough=0.9),
)
# A corrector aims at the step STRETCH · α + REACH, and pushes products to within NEIGHBOURHOOD times σμ.
STRETCH = 1.5
REACH = 0.2
NEIGHBOURHOOD = 5.0
# Another corrector is tried if the last gained this share of what it aimed for.
WORTHWHILE_GAIN = 0.1

# Among many bounds a short step is the fault of a few. Going twice as far, up to a limit, and holding those
# few back saves a quarter of the iterations on ssn, storm and 20term. It ends at a gap that leaves time to recover.
OVERSHOOT_BOUNDS = 1000
LONGEST_OVERSHOOT = 0.65
OVERSHOOT_GAP = 1e-3
# A slack or multiplier that is held back keeps this share of its value, and its product this share of μ.
KEPT_SHARE = 0.3
LEAST_PRODUCT = 0.03

# A solve's error may be this share of the residual that it removes, of the gap, or of the tolerance.
ERROR_OF_RESIDUAL = 0.1
ERROR_OF_GAP = 1e-3
ERROR_OF_TOLERANCE = 1e-2
# A gap of more than this many times the complementarity is a small residual times a far point, and excuses no error.
MOST_GAP = 100.0
# Errors, in units of that allowance, below which a solve needs no attention, and above which it is factored again.
GOOD_SOLVE = 0.1
BAD_SOLVE = 30.0
REFACTORIZATIONS = 2
# Refinement makes so many corrections at most, and ends when one leaves more than this share of the residual.
MOST_CORRECTIONS = 8
SLOW_REFINEMENT = 0.7
# Each remembered correction takes two vectors. Few are needed: the factors are wrong in few directions.
REMEMBERED_CORRECTIONS = 3

# Regularization stays around the square root of the rounding unit. Too little does more harm than too much.
LEAST_REGULARIZATION = 1e-13
MOST_REGULARIZATION = 1e-6
FASTEST_FALL = 0.1
FASTEST_RISE = 100.0
# Once regularization has shown in a solve, it is eased on the values and duals that are larger than this.
REGULARIZATION_REACH = 10.0
# Precise factors need next to none, on columns and on rows: it keeps a singular system from magnifying rounding.
PRECISE_REGULARIZATION = (1e-20, 1e-18)
# Precise factors may take the multiply-adds that a thread does in ten seconds, so many bytes, and this share of memory.
PRECISE_MULTIPLY_ADDS = 4e9
PRECISE_BYTES = 2e9
PRECISE_MEMORY_SHARE = 0.5

# The cold start leaves a bound this far away out of its averages, and keeps at least the second distance from all.
FAR_BOUND = 1e4
LEAST_DISTANCE = 0.1
# No product of a slack and its multiplier starts more than this many times above the least.
START_SPREAD = 1e3
START_REGULARIZATION = 1e-6
# A warm start's μ is a multiple of its gap or of its squared residual, within a range. These are best both in rolling
# dispatch, where the guess is close, and in new samples of storm, ssn and 20term, where it is not.
GAP_SMOOTHING = 50.0
RESIDUAL_SMOOTHING = 5e-3
LEAST_SMOOTHING = 1e-7
MOST_SMOOTHING = 10.0

# Eliminating a column first makes a clique of its rows, which costs little up to this many.
SHORT_COLUMN = 10
# The factorizations over which the cost of an ordering is spread.
EXPECTED_ITERATIONS = 40
# Inequalities over linking columns join the dense block while they add no more than this, or its order, to it.
FEW_DENSE_ROWS = 256
# What finding one direction costs for each entry of L and for each unknown, in a factorization's multiply-adds.
SOLVE_ENTRY_COST = 20
SOLVE_UNKNOWN_COST = 100
# One scenario alone costs about this many times its eighth of a full batch, unless BLAS does most of the work.
NARROW_PENALTY = 1.6
# Below this many entries in a scenario, spare lanes cost too little to matter.
SMALL_SCENARIO = 2000

# Groups by pattern are considered where all scenarios together have this many times the entries of the densest.
DENSER_UNION = 1.3
# What a group adds to each iteration in calls, and for each of its entries as a share of its analysis.
GROUP_COST = 2e6
GROUP_COST_PER_ENTRY = 200
# The whole system is analysed if the dense block costs this much, so much more for each of the system's entries, and
# this share of the scenarios' factors. Otherwise a sparse factor could not repay its analysis.
LEAST_DENSE_COST = 2e7
DENSE_COST_PER_ENTRY = 3000
DENSE_SHARE = 0.5
# An iteration's seconds on one core: for a multiply-add of a small front, an entry of L, and a row or column.
SECONDS_PER_MULTIPLY_ADD = 2e-10
SECONDS_PER_ENTRY = 3e-9
SECONDS_PER_VARIABLE = 4.5e-8
# The same for a multiply-add of the dense block.
SECONDS_PER_DENSE_MULTIPLY_ADD = 4e-11

# A screened solve reviews its iterate at these errors before its tolerance. A pilot ends at its last.
PILOT_ERRORS = (3e-2, 1e-3)
REVIEWED_ERRORS = (1e-3, 1e-5)
# From so many scenarios on, a second pilot solves a sample of about so many.
SAMPLED_FROM = 48
SAMPLE = 12
# A working set is complete while violations, paid leaks and the first stage's gain are within these multiples of the
# iterate's error. A pilot may have this violation. Leaks count only from the last error on.
ALLOWED_VIOLATION = 10.0
ALLOWED_LEAK = 1e4
ALLOWED_GAIN = 2.0
PILOT_VIOLATION = 0.1
LEAK_ERROR = 1e-4
# A round starts from the point of the one before if that had come this near its optimum.
WARM_ROUND_ERROR = 1e-4
MOST_ROUNDS = 30
# After so many rounds have failed, no first-stage column is held any longer.
FAILED_ROUNDS = 2

# Behind blocks with their own links, a complement with more than this share of a dense one's entries is taken as dense.
SPARSE_TOP_SHARE = 0.5
# Such blocks get factors with 32 digits only if so many numbers suffice to write them without their links.
PRECISE_WIDENED = 2e7
# A node's barrier terms are weighed by this power of its probability. At 1, rare nodes with large duals hold the steps
# back (stocfor3 takes twice the iterations). At 0, pltexpA5_6 takes up to six times as many.
NODE_WEIGHT_POWER = 0.75
