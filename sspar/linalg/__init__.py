"""Sparse and dense factorizations."""
