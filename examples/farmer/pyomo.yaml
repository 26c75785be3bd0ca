name: farmer-pyomo
problem:
  kind: pyomo
  function: farmer_pyomo.py:farm
  scenario_names: [poor, average, good]
  first_stage: [acres]
analysis: {evpi: true, vss: true}
