version: 1
name: ipm-on-2-ranks
problem:
  relax_integers: false
  case: /STORED/inputs/small.m
  hours: 6
  scenarios: null
  seed: 1
  start: null
  dc_model: matpower
  load: /STORED/inputs/load.csv
  load_columns: null
  load_scaling: auto
  shed_cost: 400.0
  ramp_rate: 0.3
  units: /STORED/inputs/units.csv
  wind_share: null
  wind_sites: 20
  wind_buses: null
  wind_ensemble: /STORED/inputs/wind.csv
  wind_forecast: null
  wind_actual: null
  wind_error: 0.7
  wind_persistence: 0.85
  kind: dispatch
  rolling_steps: 1
  rolling_cold_solves: true
solver:
  method: ipm
  tolerance: 1.0e-08
  time_limit: null
  max_iterations: 4
  mip_gap: 1.0e-06
  schur: partial
  first_stage: auto
  regularization: auto
  linearize: false
  cuts: auto
  kappa: 1.0
  crash: auto
  start: null
  subproblems: auto
  algorithm: dual
  first_basis: auto
  warm_start: null
resources:
  nodes: 1
  ranks_per_node: null
  ranks: 2
  threads: 1
  time: null
  memory: null
  check_memory: true
scheduler:
  kind: auto
  partition: null
  account: null
  qos: null
  setup: []
  directives: []
  max_requeues: 3
checkpoint:
  every: 10m
save:
  second_stage: false
  duals: false
output: /STORED/ipm-on-2-ranks
