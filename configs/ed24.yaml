# Economic dispatch over 24 hours on a grid the size of Illinois's.
# As it stands it fits two cores and 16 GB. On a cluster, raise --scenarios and --ranks together.
version: 1
name: ed24

problem:
  kind: dispatch
  case: synthetic:1908    # made up, with 1,908 buses, 2,522 lines and 261 units; pglib:case1888_rte is a real one
  hours: 24               # the current hour is the first stage; each scenario holds the other 23
  scenarios: 16           # samples of the wind, correlated in time and between sites
  seed: 1
  start: 6                # the hour of the day: the morning's rise in load makes ramps bind
  load: daily             # a built-in shape; or flat, or a file
  wind_share: 0.2         # of the load's energy; see wind_forecast and wind_ensemble for your own wind
  shed_cost: 1000         # per MWh of load shed or surplus spilled
  # rolling_steps: 24     # solve 24 times, each an hour later and warm-started from the solve before
  rolling_cold_solves: false  # true solves each of those steps twice, to count the iterations saved

solver:
  method: ipm
  tolerance: 1e-8

resources:
  nodes: 1                # with ranks_per_node and threads omitted, one rank uses all the cores
  time: "01:00:00"        # what `sspar submit` asks Slurm for
