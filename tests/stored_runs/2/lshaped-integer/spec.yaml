version: 1
name: lshaped-integer
problem:
  relax_integers: false
  risk: null
  reduction: null
  kind: smps
  path: /STORED/inputs/servers
  scenarios: null
  seed: 1
  sampling: monte_carlo
  normalize_probabilities: false
  aggregate_stages: false
  sense: null
solver:
  method: lshaped
  tolerance: 1.0e-08
  time_limit: null
  max_iterations: 12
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
output: /STORED/lshaped-integer
