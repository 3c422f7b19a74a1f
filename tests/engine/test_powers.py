import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.space.mixing import step_matrix


def one_generation(space, start, mobility, k):
    return la.simulate(la.Metapopulation(lambda x: x, space, mobility, k), start, 1)


@pytest.mark.parametrize("k", [1, 2, 37, 256])
def test_a_dense_network_takes_one_product_at_any_k(k):
    rng = np.random.default_rng(0)
    space, start = la.Network(rng.uniform(size=(90, 90)) ** 20), rng.uniform(size=(2, 90))
    run = one_generation(space, start, (0.01, 1), k)
    assert (run.settings["engine"] == "matrix power") == (k > 1)
    for found, cells, mobility in zip(run.final, start, (0.01, 1), strict=True):
        for _ in range(k):
            cells = step_matrix(space, mobility) @ cells
        np.testing.assert_allclose(found, cells, rtol=1e-12)


def test_a_power_keeps_the_tails_of_a_front_and_leaves_the_unreached_empty():
    from scipy.stats import binom

    downstream = la.Network(np.eye(200, k=1))
    run = one_generation(downstream, np.eye(200)[None, 0], [0.1], 150)
    assert run.settings["engine"] == "matrix power"
    np.testing.assert_allclose(run.final[0], binom.pmf(np.arange(200), 150, 0.1), rtol=1e-11)


def test_a_billion_steps_lose_nobody():
    run = one_generation(la.Network.ring(9), np.eye(9)[None, 0], [0.3], 10**9)
    np.testing.assert_allclose(run.final, 1 / 9, rtol=1e-14)


def test_a_threshold_gives_each_k_its_own_power():
    system = la.Metapopulation(la.models.NicholsonBailey(), la.Network.ring(60), (0.01, 0.02))
    starts = np.random.default_rng(0).uniform(0, 9, (6, 2, 60))
    result = la.estimate_threshold(system, start=starts, k=(1, 100, 3000), generations=200)
    assert "matrix power" in result.settings["engine"]
    for k, decided_at in result.decided_at.items():
        means = la.simulate(system.with_k(k), starts, 200).totals / 60
        ended = ((means < 1e-30) | (means > 1e30)).any(axis=2)
        np.testing.assert_array_equal(decided_at, np.where(ended.any(1), ended.argmax(1), 200))
