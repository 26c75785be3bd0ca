"""Partial LDLᵀ factorization of many matrices that share one pattern."""
