"""Deterministic programs in the MPS and LP formats."""
