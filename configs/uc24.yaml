# Unit commitment over 24 hours on a grid the size of Illinois's.
# As it stands it fits two cores and 16 GB. On a cluster, raise --scenarios and --ranks together.
version: 1
name: uc24

problem:
  kind: commitment
  case: synthetic:1908    # made up, with 1,908 buses, 2,522 lines and 261 units; pglib:case1888_rte is a real one
  hours: 24               # on or off for each unit and hour is the first stage: 6,264 linking columns
  scenarios: 64           # samples of the wind, correlated in time and between sites
  seed: 1
  start: 0                # the hour of the day: units that stop for the night may miss the morning's rise
  load: daily             # a built-in shape; or flat, or a file
  wind_share: 0.2         # of the load's energy; see wind_forecast and wind_ensemble for your own wind
  shed_cost: 1000         # per MWh of load shed or surplus spilled
  reserve: 0.05           # spare committed capacity, as a share of the load
  relax_integers: false   # true lets units be partly on: a lower bound, by method ipm

solver:
  method: auto            # `integer` at this size: see docs/integer.md
  mip_gap: 0.005          # stop once the schedule is proven to be within 0.5% of the best
  time_limit: 100m        # then with the best schedule so far, its bound and a checkpoint

resources:
  nodes: 1                # with ranks_per_node and threads omitted, one rank uses all the cores
  time: "02:00:00"        # what `sspar submit` asks Slurm for
