"""Solve the part of a problem that matters, and prove by pricing that the rest does not."""
