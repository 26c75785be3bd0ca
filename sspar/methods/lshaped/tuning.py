"""The settings that `lshaped` was tuned to."""

from collections.abc import Mapping
from typing import NamedTuple

DEFAULT_ITERATIONS = 10_000
# After this many iterations that change neither bound and add no cut that moves the master, the run has stalled.
MOST_IDLE_ITERATIONS = 5
# The cost falls along a direction only if it does so by this share of its terms.
LEAST_DESCENT = 1e-7
# Without a feasible point by this iteration, and at each power of two from there, some scenarios join the first stage.
FIRST_JOINT_ITERATION = 16
# After a stop, the master has this long to give the duals that prove its bound.
LAST_MASTER_SECONDS = 1.0
AUTO_GROUPS = 100
# From so many first-stage columns on, blocks with their own links do without regularization.
LARGE_TOP = 1000
# From so many columns on, a master that has no basis yet is presolved.
LARGE_MASTER = 5000
# A sample starts closer than the mean scenario does. It is taken when it is a small share of the scenarios, and has
# few enough rows and columns for HiGHS to solve at once.
SAMPLE_SIZE = 8
LEAST_SCENARIOS_FOR_SAMPLE = 100
LARGEST_SAMPLE = 40_000

# The first step may change the decision by this share of its largest entry.
FIRST_STEP = 0.05
# A step that achieves this share of its promised decrease doubles the trust region, and by default σ.
GOOD_STEP = 0.5
# After a step to an infeasible point, Δ or σ is multiplied by this, down to a share of the largest at such a step.
RETREAT = 0.5
FARTHEST_RETREAT = 1e-3
# How often a step that promises almost nothing is widened, before the master's own minimum is taken.
MOST_WIDENINGS = 6
# The bound takes a solve of its own. It is renewed at every iteration while the cuts have no more entries than this,
# and otherwise at this period and whenever the step promises less than the tolerance.
CHEAP_ENTRIES = 20_000
BOUND_PERIOD = 10
# A cut goes after this many iterations out of the basis, and one more for so many first-stage columns a group: with
# few cuts an iteration, the model needs a longer memory.
LEAST_IDLE = 3
COLUMNS_PER_IDLE = 3
# A cut that raises the model by less than this share of its value is rounding error.
LEAST_VIOLATION = 1e-13

# HiGHS's tolerances are absolute, so θ is measured in a unit that brings the scenarios' costs down to this size.
THETA_SIZE = 1e3
# The first stage is infeasible when its rows and feasibility cuts miss by this many tolerances in all.
LEAST_INFEASIBILITY = 100.0
# So many of the idle columns join each solve in a box: those that the last one found most attractive. A step need not
# be the best in its box, so there is no second round.
SPARE_COLUMNS = 100
# HiGHS's QP solver can cycle or return poor points. These limit each solve, and the failures before it is given up.
QP_ITERATIONS_PER_VARIABLE = 10
QP_SECONDS = 10.0
QP_FAILURES = 5
# It can also corrupt the process's memory, if the entries span more than this or a cost is larger.
QP_RANGE = 1e13

# Threads take scenarios in chunks of about this many rows and columns, a few milliseconds of work, within a range.
CHUNK_SIZE = 40_000
LEAST_CHUNKS_PER_THREAD = 4
MOST_CHUNKS_PER_THREAD = 64
# A slow rank may fall this many trial points behind before the others wait for it.
MOST_OPEN_TRIALS = 3

# An integer master is solved at every node, so a small one gets only a group for each column, and at least these.
LEAST_INTEGER_GROUPS = 10
# Its relaxation is solved to this relative gap: the search adds the cuts that it needs beyond.
ROOT_GAP = 1e-3
# The relaxation's best point is rounded at once, and then whenever its iterations have grown by this factor.
ROUNDING_PERIOD = 16
# Rounding is a heuristic, and ends at this relative gap.
ROUNDING_GAP = 0.5
# Beyond this many entries in the pool, the older half of the search's idle cuts goes.
MOST_POOL_ENTRIES = 1_000_000
# A cut leaves a node's LP when it has had no multiplier in so many solves. It returns from the pool when violated.
CUT_PATIENCE = 10
# The tolerance at which a node is tried once more before it counts as infeasible.
LENIENT_TOLERANCE = 1e-7
# A fixed column that is still basic may miss its value within the tolerance, and behind a big M that lowers the bound.
# From a slack basis it cannot.
LEAK = 1e-12
# The search goes on with a child while its bound is within this share of the gap from the best bound.
PLUNGE = 0.25
# Down to this depth a node's fractional point is given to the scenarios once, for cuts, before it is branched on.
DEEPEST_CUTS = 3
# The ranks hear from the tree at least this often.
SLICE_SECONDS = 0.1
# The tree has no cuts of its own. When it needs more nodes than this, and so many more for each integer point that it
# finds, the difficulty lies in the first stage rather than in the scenarios, and HiGHS takes over.
FREE_NODES = 1000
NODES_PER_POINT = 20
# A round of HiGHS ends within this share of the gap that is left, or without a decision at this relative gap.
SHARE_OF_GAP = 0.1
FIRST_GAP = 0.01
# Besides its best solution, a round gives the scenarios so many of those that it found on the way.
MOST_EARLIER_SOLUTIONS = 4
# Each kink of a lifted row's dual function costs a pass over the row. Stopping short of its maximum is valid too.
MOST_KINKS = 40
# Lifting is given up when so many points in a row have gained less than this share of the duals.
MOST_LIFTING_FAILURES = 8
LEAST_LIFTING_GAIN = 1e-6
# A new point gets a quick search for solutions if its relaxation closes this share of the gap.
PROMISE = 0.7


class Effort(NamedTuple):
    """A pass over integer scenarios: of HiGHS with these `settings`, or else of the compiled search.

    The other fields are those of `SearchGoal`. A pass that is not `general` is skipped on large scenarios.
    """

    patience: int = 0
    most_nodes: int = 0
    lean: float = 0.0
    settings: Mapping[str, bool | int] | None = None
    general: bool = False


# The two compiled passes branch differently, since what is hard one way is often easy the other.
FIRST_LOOK = Effort(patience=30, most_nodes=300, lean=1.0)
SECOND_LOOK = Effort(patience=200, most_nodes=300, lean=0.5)
# Plain branching, without sub-MIPs, restarts, strong branching and cuts below the root, for so many nodes.
LIGHT_SEARCH = Effort(
    settings={
        **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
        "mip_allow_restart": False,
        "mip_allow_cut_separation_at_nodes": False,
        "mip_pscost_minreliable": 0,
        "mip_max_nodes": 2000,
    }
)
ANY_SOLUTION = Effort(settings={"mip_max_improving_sols": 1}, general=True)
QUICK = (FIRST_LOOK, ANY_SOLUTION)
THOROUGH = (FIRST_LOOK, SECOND_LOOK, LIGHT_SEARCH, Effort(settings={}, general=True))
