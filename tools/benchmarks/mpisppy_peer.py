"""mpi-sppy's L-shaped method with HiGHS on an SMPS sample. Run under mpiexec: FOLDER SCENARIOS CAP RESULT_FILE.

Building the Pyomo models is not timed. Rank 0 writes the status, the seconds and the objective as JSON.
"""

import json
import sys
import threading
from pathlib import Path
from time import perf_counter

import numpy as np
import pyomo.environ as pyo
from mpi4py import MPI
from mpisppy.opt.lshaped import LShapedMethod
from mpisppy.utils.sputils import attach_root_node
from pyomo.core.expr.numeric_expr import LinearExpression
from scipy import sparse

import sspar

MOST_ITERATIONS = 10_000


def _finite(bound):
    return float(bound) if np.isfinite(bound) else None


def _variables(stage):
    return pyo.Var(range(stage.columns), bounds=lambda _, j: (_finite(stage.lower[j]), _finite(stage.upper[j])))


def _linear(values, variables):
    return LinearExpression(linear_coefs=values.tolist(), linear_vars=list(variables))


def _add_rows(model, stage, matrix, variables):
    matrix = sparse.csr_array(matrix)
    for row, (lower, upper) in enumerate(zip(stage.row_lower, stage.row_upper, strict=True)):
        at = slice(*matrix.indptr[row : row + 2])
        if at.start < at.stop:
            body = _linear(matrix.data[at], (variables[j] for j in matrix.indices[at]))
            model.rows.add(body == float(lower) if lower == upper else (_finite(lower), body, _finite(upper)))


def scenario_model(name, problem):
    number = int(name.removeprefix("s"))
    scenario = problem.scenarios.load(range(number, number + 1))
    first, second, model = problem.first, scenario.stage(0), pyo.ConcreteModel()
    model.x, model.y, model.rows = _variables(first), _variables(second), pyo.ConstraintList()
    x, y = list(model.x.values()), list(model.y.values())
    _add_rows(model, first, first.matrix, x)
    _add_rows(model, second, sparse.hstack([second.technology, second.matrix]), x + y)
    model.first_cost = pyo.Expression(expr=_linear(first.cost, x))
    model.cost = pyo.Objective(expr=model.first_cost + _linear(second.cost, y))
    model._mpisppy_probability = float(scenario.probabilities[0])
    attach_root_node(model, model.first_cost, [model.x])
    return model


def main(folder, scenarios, cap, result_file):
    comm, problem = MPI.COMM_WORLD, sspar.read_smps(folder, scenarios=int(scenarios))
    names = [f"s{number}" for number in range(int(scenarios))]
    options = {"root_solver": "highs", "sp_solver": "highs", "max_iter": MOST_ITERATIONS, "verbose": False}
    sample = problem.scenarios.load(range(1))
    if "cost" not in sample.changes and min(sample.core.cost.min(), sample.core.lower.min()) >= 0:
        # This spares it a solve of every scenario.
        options["valid_eta_lb"] = dict.fromkeys(names, 0.0)
    # Its tolerance is on the violation of each scenario's cut, and is absolute.
    options["tol"] = 1e-6
    method = LShapedMethod(options, names, scenario_model, scenario_creator_kwargs={"problem": problem})

    def finish(status, seconds, objective=None):
        Path(result_file).write_text(json.dumps([status, seconds, objective]))

    def cut_off():
        finish("capped", float(cap))
        comm.Abort(0)

    comm.Barrier()
    started, alarm = perf_counter(), threading.Timer(float(cap), cut_off)
    if comm.rank == 0:
        alarm.daemon = True
        alarm.start()
    method.lshaped_algorithm()
    alarm.cancel()
    if comm.rank == 0:
        status = "optimal" if method.iter < MOST_ITERATIONS - 1 else "iteration limit"
        finish(status, perf_counter() - started, problem.sign * pyo.value(method.root.obj))


if __name__ == "__main__":
    main(*sys.argv[1:])
