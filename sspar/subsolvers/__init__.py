"""Solvers for the programs inside a method: HiGHS, and batches of small scenarios."""
