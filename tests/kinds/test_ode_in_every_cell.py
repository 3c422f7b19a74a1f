"""An ODE in every cell, against reference totals, SciPy and a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import lattice_agg as la
from tests import reference

GRID, START = la.Lattice((6, 7)), reference.six_by_seven_start()
ROWS, COLUMNS = np.indices((6, 7))
UNEVEN = la.models.build("rosenzweig-macarthur", K=4.0 + (ROWS + 2 * COLUMNS) % 8)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("eps", "stiff", "totals"),
    [(0.01, False, (34.944265, 108.845055)), (0.001, True, (34.512149, 108.099236))],
)
def test_reference_totals(eps, stiff, totals):
    system = la.Metapopulation(UNEVEN, GRID, (0.4, 0.9), eps=eps)
    run = la.simulate(system, START, duration=5, stiff=stiff)
    np.testing.assert_allclose(run.totals[-1], totals, rtol=1e-6)


@pytest.mark.slow
def test_the_aggregated_model_and_its_error():
    found = la.compare(
        la.Metapopulation(UNEVEN, GRID, (0.4, 0.9)), START, eps=[1e-4, 1e-5, 1e-6], duration=5
    )
    np.testing.assert_allclose(found.aggregated[0, -1], (34.463726, 108.013216), rtol=1e-6)
    assert found.slope == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("stiff", [False, True])
def test_a_forced_slope_with_crowded_moves_on_a_directed_network(stiff):
    links = np.random.default_rng(0).uniform(size=(5, 5)) * (1 - np.eye(5))
    arrivals, start = (links / links.sum(axis=1, keepdims=True)).T - np.eye(5), np.arange(5.0)
    slope = lambda n, *, t: n * (1 + jnp.sin(t) - n)
    system = la.Metapopulation(slope, la.Network(links), lambda n: 1 + n, continuous=True, eps=0.05)
    plain = lambda t, n: n * (1 + np.sin(t) - n) + arrivals @ ((1 + n) * n) / 0.05
    expected = scipy.integrate.solve_ivp(plain, (0, 6), start, rtol=1e-11, atol=1e-13).y[:, -1]
    run = la.simulate(system, start[None], duration=6, stiff=stiff)
    np.testing.assert_allclose(run.final[0], expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("stiff", [False, True])
def test_a_front_is_right_in_nearly_empty_cells(stiff):
    space, start = la.Network.chain(12), np.eye(12)[:1]
    system = la.Metapopulation(lambda n: 0.3 * n, space, continuous=True)
    exact = scipy.linalg.expm(space.transfer.toarray() - 0.7 * np.eye(12)) @ start[0]
    assert exact[-1] < 1e-10
    np.testing.assert_allclose(
        la.simulate(system, start, duration=1, stiff=stiff).final[0], exact, rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("stiff", [False, True])
def test_a_blow_up_is_reported(stiff):
    system = la.Metapopulation(lambda n: n**2, la.Lattice(2), continuous=True)
    with pytest.warns(UserWarning, match="blows up"):
        assert la.simulate(system, np.ones((1, 2, 2)), duration=2, stiff=stiff).status == "exploded"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: la.Metapopulation(UNEVEN, GRID, k=3), "k and order do not apply"),
        (lambda: la.Metapopulation(lambda n: n, GRID, eps=0.1), "continuous=True"),
        (lambda: la.Metapopulation(la.models.NicholsonBailey(), GRID, continuous=True), "is a map"),
        (
            lambda: la.estimate_threshold(la.Metapopulation(UNEVEN, GRID)),
            "continuous time has none",
        ),
        (
            lambda: la.simulate(la.Metapopulation(UNEVEN, GRID), START, 10),
            "'generations' does not apply",
        ),
    ],
)
def test_steps_and_slopes_do_not_mix(make, cause):
    with pytest.raises(la.InputError, match=cause):
        make()
