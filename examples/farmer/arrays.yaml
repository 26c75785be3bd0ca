name: farmer
problem:
  kind: python
  function: farmer_arrays.py:textbook
  parameters: {land: 500}
analysis: {evpi: true, vss: true}
