"""Sparse LU factors of simplex bases: Markowitz elimination, hyper-sparse solves and product-form updates."""
