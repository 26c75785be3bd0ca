version: 1
name: auto-hydro
problem:
  relax_integers: false
  plants: null
  prices: null
  area: null
  price_column: null
  scenarios: 1
  seed: 1
  price_floor: -500.0
  price_cap: 4000.0
  fee: 0.04
  imbalance_penalty: 0.1
  initial_fill: 0.363
  flow_scale: 0.2278
  block_limit: 500.0
  kind: hydro
solver:
  method: auto
  tolerance: 1.0e-08
  time_limit: null
  max_iterations: 5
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
  ranks: 1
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
output: /STORED/auto-hydro
