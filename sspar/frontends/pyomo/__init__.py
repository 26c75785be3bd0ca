"""Pyomo models as two-stage problems. Only `reading.py` and `family.py` import Pyomo."""
