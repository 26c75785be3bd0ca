version: 1
name: integer-on-2-ranks
problem:
  relax_integers: false
  risk: null
  reduction: null
  case: synthetic:30
  hours: 6
  scenarios: 3
  seed: 1
  start: 4
  dc_model: matpower
  load: daily
  load_columns: null
  load_scaling: auto
  shed_cost: 1000.0
  ramp_rate: 0.3
  units: null
  wind_share: null
  wind_sites: 20
  wind_buses: null
  wind_ensemble: null
  wind_forecast: null
  wind_actual: null
  wind_error: 0.7
  wind_persistence: 0.85
  reserve: 0.05
  startup_cost: 20.0
  no_load_cost: 4.0
  initial_state: running
  first_stage_rows: true
  kind: commitment
solver:
  method: integer
  tolerance: 1.0e-08
  time_limit: null
  max_iterations: 1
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
  node_method: auto
  warm_start: null
analysis:
  evpi: false
  vss: false
  confidence: null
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
output: /STORED/integer-on-2-ranks
