# Capacity planning on a transport network with random demand: a linear program of a million columns.
# `make demo` runs it. Try `sspar solve configs/demo.yaml --force --ranks 2` or `--scenarios 10000`.
version: 1
name: demo
problem:
  kind: smps
  path: ../examples/demo
  scenarios: 1200
  seed: 1
solver:
  method: ipm
output: ../runs/demo
