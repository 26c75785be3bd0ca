"""Changes to a problem, each with its way back. `chain.py` has the interface."""
