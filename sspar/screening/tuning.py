"""The settings that screening was tuned to."""

# `auto` screens from so many linking columns on. With fewer scenarios than this, holding them gains nothing.
WIDE = 1000
FEWEST_SCENARIOS = 4
# A network is eliminated if its flows are this share of a scenario's columns.
LEAST_NETWORK_SHARE = 0.25
# Each entry of a flow's row costs as many operations as there are rows longer than this in its part. The network stays
# whole once those rows would have so many entries, and cost so many operations, for each of its own entries.
SHORT_ROW = 20
NETWORK_ENTRIES = 1.5
NETWORK_COST = 25.0
# A distribution factor under this share of its row's largest is rounding.
FACTOR_NOISE = 1e-12

# Shedding costs at least this share of the dearest column.
DEAREST_SHARE = 0.9
# Leaving a balance costs this many times the dearest column: a little more than shedding, or far more without it.
PENALTY_FACTOR = 2.0
LONE_PENALTY_FACTOR = 100.0
# Overloading a line costs more again, as shedding relieves a line by only a part of itself.
OVERLOAD_FACTOR = 10.0
# A penalty that is still paid with nothing left to add rises by this factor, at most so many times.
PENALTY_RISE = 30.0
MOST_PENALTY_RISES = 2

# A first-stage column is free if the scenarios' pull on it would move it were that stronger or weaker by this share:
# after a pilot on the mean, after one on a sample, and between rounds.
PILOT_MARGIN = 0.1
SAMPLE_MARGIN = 0.03
MARGIN = 0.02
NODE_MARGIN = 0.03
# It is also free if an interior point is this far from its bound.
SETTLED = 0.02
# The pricing of the first stage has this tolerance, and keeps each column within this multiple of its value.
PRICING_TOLERANCE = 1e-9
PRICING_REACH = 8.0

# A flow joins the working set within this share of half its range from a bound.
NEAR_FLOW = 0.15
# A sub-MIP on a congested network has the flows within this share, and the shedding whose price is so near its cost.
IN_PLAY = 0.05
# A ramp is idle if its slack is this share of half its range.
IDLE_ROW = 0.98
# The most flows that join in each part of the network after a pilot, and the most flows and columns in a round.
MOST_FIRST_FLOWS = 100
MOST_FLOWS = 25
MOST_COLUMNS = 10
