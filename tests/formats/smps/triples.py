"""A small problem of the project's own, and ways to vary its files.

A bakery buys FLOUR and rents an OVEN. It then BAKEs, and may BUY bread to meet its DEMAND.
"""

import numpy as np

from sspar import read_smps
from sspar.problem.stage import FIELDS, MATRIX_FIELDS

CORE = """\
NAME          BAKERY
ROWS
 N  COST
 L  BUDGET
 L  DOUGH
 L  HEAT
 G  DEMAND
COLUMNS
    FLOUR     COST      1.0            BUDGET    1.0
    FLOUR     DOUGH     -2.0
    OVEN      COST      3.0            BUDGET    3.0
    OVEN      HEAT      -4.0
    BAKE      COST      0.25           DOUGH     1.0
    BAKE      HEAT      1.0            DEMAND    1.0
    BUY       COST      4.0            DEMAND    1.0
RHS
    RHS       BUDGET    100.0          DEMAND    20.0
BOUNDS
 UP BND       BUY       50.0
ENDATA
"""
TIME = """\
TIME          BAKERY
PERIODS
    FLOUR     BUDGET                   NOW
    BAKE      DOUGH                    LATER
ENDATA
"""
STOCH = """\
STOCH         BAKERY
INDEP         DISCRETE
    RHS       DEMAND    10.0           LATER     0.25
    RHS       DEMAND    30.0           LATER     0.75
ENDATA
"""
# Capacity for a loaf costs 1.25 and saves 3.75 whenever it is used. So the bakery provides for 30, and bakes 25.
OPTIMUM = 1.25 * 30 + 0.25 * 25


def write(folder, core=CORE, time=TIME, stoch=STOCH):
    folder.mkdir(exist_ok=True)
    for suffix, text in (("cor", core), ("tim", time), ("sto", stoch)):
        (folder / f"bakery.{suffix}").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def read(folder, core=CORE, time=TIME, stoch=STOCH, **options):
    return read_smps(write(folder, core, time, stoch), **options)


def edited(text, old, new):
    assert old in text
    return text.replace(old, new)


def stoch(*lines):
    return "\n".join(["STOCH BAKERY", *lines, "ENDATA", ""])


def everything(problem):
    return problem.scenarios.load(range(problem.scenarios.count))


def numbers(problem):
    """All the data of a problem as plain lists: the first stage, then each scenario."""
    scenarios = everything(problem)
    stages = [problem.first, *map(scenarios.stage, range(len(scenarios)))]
    data = {
        field: [
            (getattr(stage, field).toarray() if field in MATRIX_FIELDS else stage.values(field)).tolist()
            for stage in stages
        ]
        for field in FIELDS
    }
    integer = np.append(problem.first.integer, problem.second.integer).tolist()
    return data | {"probability": scenarios.probabilities.tolist(), "integer": integer, "maximize": problem.maximize}
