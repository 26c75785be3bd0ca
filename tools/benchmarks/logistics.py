"""Many linking columns, all in use: stock goods at depots, and ship them once demand is known."""

import numpy as np
from scipy import sparse

import sspar


def build(depots: int = 500, customers: int = 500, scenarios: int = 1000, seed: int = 1) -> sspar.TwoStageProblem:
    """Each customer can be served from its three nearest depots, or go short at a penalty."""
    random = np.random.default_rng(0)
    distances = np.linalg.norm(random.random((customers, 1, 2)) - random.random((depots, 2)), axis=2)
    source, target = np.argsort(distances, axis=1)[:, :3].ravel(), np.repeat(np.arange(customers), 3)
    routes, usual = np.arange(len(source)), random.uniform(10, 50, customers)
    leaving = sparse.csr_array((np.ones(len(routes)), (source, routes)), (depots, len(routes)))
    arriving = sparse.csr_array((np.ones(len(routes)), (target, routes)))
    stock = sspar.Stage(cost=random.uniform(1, 2, depots))
    ship = sspar.Stage(
        cost=np.append(20 * distances[target, source], np.full(customers, 10.0)),
        matrix=sparse.block_array([[-leaving, None], [arriving, sparse.eye_array(customers)]]),
        technology=sparse.eye_array(depots + customers, depots),
        row_lower=0.0,
    )

    def draw(random: np.random.Generator) -> sspar.Scenario:
        return sspar.Scenario(row_lower=np.append(np.zeros(depots), usual * random.lognormal(0, 0.4, customers)))

    return sspar.sample_problem(stock, ship, draw, scenarios=scenarios, seed=seed)
