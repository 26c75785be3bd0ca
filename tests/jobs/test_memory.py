from sspar.jobs.memory import shortfall


def estimate(ranks):
    return 1e9 + 100e9 / ranks


def test_a_job_that_fits():
    assert shortfall(estimate, 4, 4, 104e9, 1000) is None


def test_the_fewest_nodes_are_named():
    # Four to a node: 4 + 100/nodes ≤ 10 from 17 nodes. One to a node: 1 + 100/nodes ≤ 10 from 12.
    cause = shortfall(estimate, 4, 4, 10e9, 1000)
    assert "needs about 104.0 GB" in cause
    assert cause.endswith("68 ranks on 17 nodes, or 12 ranks on 12 nodes")


def test_a_job_that_no_layout_helps():
    assert "no number of ranks would fit" in shortfall(estimate, 1, 1, 1e9, 1000)
