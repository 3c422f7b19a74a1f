import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import brentq

import lattice_agg as la

LESLIE = la.models.build("two-patch-leslie")
SLOW, FAST = LESLIE.slow, LESLIE.fast
GROWTH = 1.3738581986180112
radius = lambda matrix: np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(
    ("k", "published"),
    [
        (2, 1.3641662953971972),
        (5, 1.3740916698468009),
        (10, 1.3738576343292196),
        (20, 1.3738581986146792),
        (30, GROWTH),
    ],
)
def test_the_published_leslie_table(k, published):
    assert la.SlowFastMatrix(SLOW, FAST, k=k).growth_rate() == pytest.approx(published, abs=1e-12)


def test_the_aggregated_leslie_matrix():
    reduced = la.aggregate(LESLIE)
    np.testing.assert_allclose(reduced.matrix, [[7 / 22, 34 / 13], [61 / 110, 0]], atol=1e-14)
    np.testing.assert_array_equal(reduced.U, [[1, 1, 0, 0], [0, 0, 1, 1]])
    np.testing.assert_allclose(reduced.expand([11, 13]), [4, 7, 8, 5])
    np.testing.assert_allclose(reduced([22, 13]), [41, 12.2])
    assert reduced.growth_rate() == pytest.approx(GROWTH, abs=1e-12)
    assert reduced.error_rate == pytest.approx(0.3)
    errors = la.compare(LESLIE, k=[12, 13], generations=5).error
    assert errors[1] / errors[0] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    ("eps", "growth", "remainder"),
    [
        (0.1, 1.0378525496124944, 0.04667),
        (0.01, 1.0037432090810732, 0.04627),
        (0.001, 1.0003739044271285, 0.04623),
    ],
)
def test_fast_time_units(eps, growth, remainder):
    system = la.SlowFastMatrix(SLOW, FAST, eps=eps)
    assert system.growth_rate() == pytest.approx(growth, abs=1e-12)
    assert (growth - la.aggregate(system).growth_rate()) / eps**2 == pytest.approx(
        remainder, abs=1e-5
    )


@given(st.integers(0, 999))
def test_shuffled_blocks_are_found_and_give_the_limit_of_large_k(seed):
    rng = np.random.default_rng(seed)
    fast, order = block_diag(*(rng.uniform(0.1, 1, (n, n)) for n in (3, 1, 2))), rng.permutation(6)
    system = la.SlowFastMatrix(
        rng.uniform(size=(6, 6)), (fast / fast.sum(axis=0))[order][:, order], 512
    )
    reduced = la.aggregate(system)
    np.testing.assert_allclose(reduced.U @ reduced.V, np.eye(3), atol=1e-13)
    assert reduced.growth_rate() == pytest.approx(system.growth_rate(), rel=1e-11)


def test_a_periodic_sequence():
    system = la.SlowFastMatrix([SLOW, 0.5 * SLOW.T, SLOW @ SLOW], FAST, k=40)
    product = np.linalg.multi_dot(
        [slow @ np.linalg.matrix_power(FAST, 40) for slow in system.slow[::-1]]
    )
    for model in (system, la.aggregate(system)):
        assert model.growth_rate() == pytest.approx(radius(product) ** (1 / 3), rel=1e-12)
    np.testing.assert_allclose(la.simulate(system, generations=3).final, product @ np.ones(4))


def test_a_markov_sequence_whose_growth_is_known():
    system = la.SlowFastMatrix([SLOW, 0.4 * SLOW], FAST, k=30, transition=[[0.9, 0.1], [0.3, 0.7]])
    for model in (system, la.aggregate(system)):
        rate, error = model.long_run_growth()
        assert 1e-3 < error < 5e-3 and abs(rate - GROWTH * 0.4**0.25) < 3 * error
    assert la.compare(system, k=40, seed=3).relative_error[0] < 1e-12


@pytest.mark.medium
def test_a_converging_sequence_of_fast_matrices():
    early = block_diag(np.full((2, 2), 0.5), np.full((2, 2), 0.5))
    system = la.SlowFastMatrix(SLOW, [FAST + 0.5**t * (early - FAST) for t in range(40)], k=40)
    assert la.aggregate(system).growth_rate() == pytest.approx(GROWTH, abs=1e-10)
    assert la.compare(system, k=60).relative_error[0] < 1e-12
    np.testing.assert_allclose(la.simulate(system, generations=1).final, SLOW @ np.ones(4))
    with pytest.raises(la.AggregationError, match="does not settle"):
        la.aggregate(la.SlowFastMatrix(SLOW, [early, FAST]))


@pytest.mark.parametrize(
    ("fast", "message"),
    [
        ([[0.5, 0.2], [0.4, 0.8]], "does not conserve"),
        ([[0.3, 0.7], [0.4, 0.6]], "transpose"),
        ([[2, 0], [-1, 1]], "negative"),
    ],
)
def test_a_failed_condition_is_named(fast, message):
    with pytest.raises(la.AggregationError, match=message):
        la.aggregate(la.SlowFastMatrix(np.eye(2), fast))


def wooded(share, k=1):
    return la.models.build("beetle", shares=(1 - share, share, 0, 0), k=k)


def test_the_beetle_goes_from_twelve_variables_to_four():
    reduced = la.aggregate(la.models.build("beetle"))
    assert reduced.U.shape == (4, 12)
    np.testing.assert_allclose(
        reduced.V[8:, 3], [0.6760563, 0.1877934, 0.0938967, 0.0422535], atol=1e-6
    )
    assert reduced.growth_rate() == pytest.approx(0.6599363, abs=1e-6)
    rates = [la.models.build("beetle", k=k).growth_rate() for k in (1, 5, 12, 13, 30)]
    np.testing.assert_allclose(
        rates, [1.3876281, 0.9610458, 0.7188556, 0.7064076, 0.6607345], atol=1e-6
    )
    assert reduced.smallest_k(0.05) == 13


def test_the_beetles_critical_share_of_wood():
    critical = lambda model: brentq(lambda share: model(share).growth_rate() - 1, 0.01, 0.9)
    assert critical(lambda share: la.aggregate(wooded(share))) == pytest.approx(0.3374576, abs=1e-6)
    for k, share in [(30, 0.3373941), (12, 0.3241323), (5, 0.1908545)]:
        assert critical(lambda share, k=k: wooded(share, k)) == pytest.approx(share, abs=1e-6)
    assert wooded(1e-4, 3).growth_rate() > 1
    assert wooded(1).growth_rate() == pytest.approx(1.5597802, abs=1e-6)
    assert la.aggregate(wooded(0.2)).smallest_k(0.05) <= 13
    assert la.aggregate(wooded(0.1)).smallest_k(0.05) == 15
