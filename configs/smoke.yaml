# A dispatch small enough to test an installation: sspar solve configs/smoke.yaml
version: 1
name: smoke

problem:
  kind: dispatch
  case: synthetic:118     # a made-up grid of 118 buses; also a MATPOWER file, or pglib:case118_ieee
  hours: 4                # the current hour, which is the first stage, and three uncertain ones
  scenarios: 8            # samples of the wind
  seed: 1
  wind_share: 0.2         # of the load's energy
  # rolling_steps: 6      # solve six times, each an hour later and from the dispatch before
  rolling_cold_solves: false  # true solves each of those steps twice, to count the iterations saved

solver:
  method: auto
  tolerance: 1e-8

resources:
  time: "00:10:00"        # what `sspar submit` asks Slurm for
