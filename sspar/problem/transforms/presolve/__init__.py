"""Presolve: reductions that hold in every scenario, so that the scenarios keep one pattern."""
