"""The ways in which users' own models become problems: arrays, Pyomo, and a Python file that a job spec names."""
