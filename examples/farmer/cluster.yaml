name: farmer-large
problem:
  kind: python
  function: farmer_arrays.py:sampled
  scenarios: 100000
  risk: {measure: cvar, alpha: 0.9, weight: 0.5}
resources: {nodes: 2, ranks_per_node: 8, threads: 1, time: "00:20:00"}
