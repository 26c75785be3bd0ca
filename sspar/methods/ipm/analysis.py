"""The symbolic analysis of a block's part of the Newton system."""

import numpy as np

from sspar.arrays import Bools
from sspar.linalg.sparse.analysis import SymbolicAnalysis, analyse
from sspar.linalg.sparse.elimination_tree import ENTRY_COST
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.methods.ipm import tuning
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.options import IpmOptions

Analysed = tuple[float, SymbolicAnalysis]
"""How many scenarios have an analysis, and that analysis."""


def analyse_scenarios(block: Block, count: int, options: IpmOptions) -> SymbolicAnalysis:
    matrices = block.matrices
    if options.schur == "backsolve":
        matrices = matrices.select(np.maximum(matrices.rows, matrices.columns) < matrices.interior, 0)
    return analyse_block(block, matrices, count)


def analyse_block(block: Block, matrices: BorderedMatrices, count: int) -> SymbolicAnalysis:
    """`matrices` have the block's variables as their interior."""
    return analyse_pattern(matrices, has_barrier(block), count)


def has_barrier(block: Block) -> Bools:
    return block.is_column & ((np.diff(block.layout.bound_start) > 0) | ~np.isnan(block.layout.pin.shared))


def analyse_pattern(matrices: BorderedMatrices, bounded_columns: Bools, scenarios: int) -> SymbolicAnalysis:
    """Short bounded columns go first, as in the normal equations, so that their rows get sound pivots."""
    apart = matrices.rows != matrices.columns
    rows, columns = matrices.rows[apart], matrices.columns[apart]
    early = np.append(bounded_columns, np.zeros(matrices.border, bool))
    early &= np.bincount(np.concatenate([rows, columns]), minlength=matrices.size) <= tuning.SHORT_COLUMN
    early[rows[early[rows] & early[columns]]] = False
    return analyse(matrices, early, tuning.EXPECTED_ITERATIONS * scenarios)


def dense_cost(order: int) -> float:
    """Of a dense block, in the units of `SymbolicAnalysis.cost`."""
    return order**3 / 6 + ENTRY_COST * order**2 / 2
