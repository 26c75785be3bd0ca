"""The settings that `simplex` was tuned to. Tolerances and distances are in the units of the scaled problem."""

# With fewer rows and entries than this, the solve from the slack basis takes about as long as loading `ipm`.
FEW_ROWS = 10_000
FEW_ENTRIES = 100_000
# From the slack basis, a few pivots for each row are usual. So many mean that the bases on the way are ill-conditioned.
STALL_PIVOTS_PER_ROW = 15
STALL_PIVOTS = 10_000
# The subset has one scenario in so many.
THINNING = 4
# The crossover needs the decision of `ipm` to within its first box, not to the last digit.
IPM_TOLERANCE = 1e-8
# The crossover's box: its first half-width is far above the tolerance, and below the distance between kinks.
FIRST_RADIUS = 1e-4
RADIUS_GROWTH = 8.0
LARGEST_RADIUS = 1e4
# A side of the box binds if its reduced cost is so many times more than the perturbation can account for.
BINDING = 20
# A crossover solves its scenarios in groups of about so many variables, which stay in cache.
GROUP_VARIABLES = 2**16
# How often the ranks meet meanwhile, to hear signals.
CROSSOVER_ROUNDS = 4
# Between two lines of the log, and two chances to hear a signal.
PAUSE_SECONDS = 1.0

# On bounds and reduced costs. A vertex is usually far more accurate.
TOLERANCE = 1e-7
# If the check says otherwise, the solve goes on with the errors magnified, so many times at most.
CORRECTIONS = 5
# Costs move by this share of their size, a little above the tolerance, so that few ratios tie.
PERTURBATION = 5e-7
# A smaller violation takes the dual method few pivots to remove, and is not worth a perturbation.
CLEAR_VIOLATION = 1e-4
# Smaller dual infeasibilities of a start are shifted away, which is cheaper than a phase 1.
LARGEST_SHIFT = 1e-4
# Phase 1 of the dual method gives free variables this range and one-sided ones the range 1, so free ones go first.
FREE_RANGE = 1000.0
# A ray proves nothing if its gain is under this share of its terms. Nor does a violation under the second figure.
RAY_ROUNDING = 1e-10
LEAST_VIOLATION = 1e-9
# Values and duals are computed afresh once iterations have touched this many entries for each variable.
REFRESH_EFFORT = 20
# Claims that fresh numbers did not bear out, and rejected pivots, before the other algorithm takes over.
MOST_SETBACKS = 40
# How often the algorithms take turns before the clean-up gives up.
MOST_ROUNDS = 12

# Smaller entries are not pivots: on fresh factors, after updates, and as a last resort behind a big M.
LEAST_PIVOT = 1e-9
AGED_PIVOT = 1e-7
TINY_PIVOT = 1e-13
# The pivot comes from both its row and its column. If they differ by this share, the factors are made anew.
DISAGREEMENT = 1e-7
# Fresh factors are trusted up to this share.
FRESH_DISAGREEMENT = 1e-3
# The leaving variable also leaves the local basis if its pivot there is at least this share of a pinned variable's.
LOCAL_THRESHOLD = 0.3
# What an iteration costs apart from its vectors, in entries.
ITERATION_OVERHEAD = 50.0

# In the dual ratio test each group of breakpoints costs an exchange. Stopping early only shortens the step.
MOST_GROUPS = 24
# A later group gives a longer step, and is preferred unless its pivot is under this share of the best so far.
PIVOT_SHARE = 0.1
# Rounding error can drive an updated steepest-edge weight to zero or below.
LEAST_WEIGHT = 1e-4
# EXPAND: over so many iterations the working tolerance grows from half the tolerance to all of it, and every step
# uses at least that growth, so that none is zero. Computing the values afresh starts it again.
EXPANSION_ITERATIONS = 10_000
# A Devex weight, which is a squared length, is misjudged at this multiple of the true one (Harris's factor of 3).
MISJUDGED = 9.0
# Devex starts afresh after so many misjudged weights.
MOST_MISJUDGED = 25
