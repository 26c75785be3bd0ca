# For `tools/bench auto`: 500 linking columns, all in use.
version: 1
name: logistics

problem:
  kind: python
  function: logistics.py:build
  scenarios: 1000
