# Tomorrow's bids for a river of 15 hydropower stations: 2.5 million variables.
# As it stands it fits two cores and 1 GB, and runs on made-up data. docs/hydro.md describes the files.
version: 1
name: dayahead

problem:
  kind: hydro
  scenarios: 1000         # curves of 24 prices, from a normal law fitted to the history
  seed: 1
  # plants: plantdata.csv       # your stations
  # prices: Elspotprices.csv    # your history of hourly prices
  # area: SE3

solver:
  method: lshaped
  tolerance: 1e-8

resources:
  nodes: 1                # with ranks_per_node and threads omitted, one rank uses all the cores
  time: "00:30:00"        # what `sspar submit` asks Slurm for
