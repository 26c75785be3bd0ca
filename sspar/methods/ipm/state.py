"""An iterate in forms that do not depend on batches or ranks: a solution, and a checkpoint's state."""

from collections.abc import Mapping

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.lanes import from_batches, to_batches
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.newton import Newton
from sspar.methods.ipm.newton_kernels import Point
from sspar.methods.ipm.space import Space, Vector
from sspar.problem.scaling import Scaling, StageScale
from sspar.problem.solution import Solution

Arrays = Mapping[str, Floats]


def solution_at(space: Space, point: Vector) -> Solution:
    """An iterate as a solution of the scaled problem. Every rank gets rank 0's first stage, to the last digit."""
    first, second = space.blocks
    x, x_duals = np.split(space.comm.broadcast_array(point.first[0].copy()), [first.layout.columns])
    nodes, columns = point.second, second.layout.columns
    duals = from_batches(nodes[:, columns:], second.count)
    duals *= -space.weights[:, None]
    return Solution(x, -x_duals, from_batches(nodes[:, :columns], second.count), duals)


def save_point(newton: Newton, scaling: Scaling) -> tuple[Arrays, Arrays]:
    """The first stage's and the scenarios' part of the iterate, unscaled, with one row for each scenario.

    `nodes` holds the columns' values and then the rows' negated duals, per unit of weight. `slack` and `multiplier`
    have a place for the lower and for the upper bound of every node, which is zero where there is no such bound.
    """
    parts = []
    for block, point, scale in zip(newton.space.blocks, newton.point, (scaling.first, scaling.second), strict=True):
        units, arrays = _units(block, scale, scaling.cost), {}
        for name, values, unit, places in zip(Point._fields, point, units, _places(block), strict=True):
            arrays[name] = np.zeros((block.count, block.nodes * (1 if name == "nodes" else 2)))
            arrays[name][:, places] = from_batches(values, block.count) * unit
        arrays["slack"] *= arrays["multiplier"] > 0
        parts.append(arrays)
    return parts[0], parts[1]


def restore_point(newton: Newton, scaling: Scaling, first: Arrays, second: Arrays) -> None:
    stages = zip(newton.space.blocks, newton.point, (scaling.first, scaling.second), (first, second), strict=True)
    for block, point, scale, arrays in stages:
        units = _units(block, scale, scaling.cost)
        for name, values, unit, places in zip(Point._fields, point, units, _places(block), strict=True):
            values[:] = to_batches(arrays[name][:, places] / unit, block.matrices.width)
        point.slack[point.multiplier == 0] = 1.0


def _places(block: Block) -> tuple[Ints, Ints, Ints]:
    bounds = 2 * block.bound_node + (block.layout.sign < 0)
    return np.arange(block.nodes), bounds, bounds


def _units(block: Block, scale: StageScale, cost: float) -> tuple[Floats, Floats, Floats]:
    values = np.concatenate([scale.columns, 1 / scale.rows])[block.bound_node]
    return np.concatenate([scale.columns, scale.rows / cost]), values, 1 / (cost * values)
