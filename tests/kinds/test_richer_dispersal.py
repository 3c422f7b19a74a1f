"""Mobility that depends on the state, a kernel per species, losses, and immobile species."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la
from tests import reference

GRID, START, CLASSIC = (
    la.Lattice((6, 7)),
    reference.six_by_seven_start(),
    la.models.NicholsonBailey(),
)
ROWS, COLUMNS = np.indices((6, 7))
RESTLESS = 0.1 * (1 + (ROWS + 2 * COLUMNS) % 8)
SETTLED_TOTALS = (1842.732371, 188.492538)


def seeking(state, hosts=RESTLESS):
    return hosts, 1 / (1 + state[0] / 10)


@pytest.mark.parametrize(
    ("k", "totals"),
    [(3, (2240.664340, 208.536491)), (100, (1842.603744, 189.403798)), (2000, SETTLED_TOTALS)],
)
def test_density_dependent_dispersal(k, totals):
    run = la.simulate(la.Metapopulation(CLASSIC, GRID, seeking, k), START, 5)
    np.testing.assert_allclose(run.totals[-1], totals, rtol=1e-8)


@pytest.mark.slow
def test_its_aggregated_model():
    model = la.aggregate(la.Metapopulation(CLASSIC, GRID, seeking))
    np.testing.assert_allclose(la.simulate(model, START, 5).totals[-1], SETTLED_TOTALS, rtol=1e-8)
    (found,) = (one for one in la.stability(model).equilibria if one.state.min() > 1)
    np.testing.assert_allclose(found.state, (566.643088, 113.328618), rtol=1e-8)
    assert np.abs(found.eigenvalues).max() == pytest.approx(1.1355633, abs=1e-7)
    assert 1 - model.spectral_gap(found.state) == pytest.approx(0.9837114, abs=1e-7)


@pytest.mark.slow
def test_species_that_heed_each_other_settle_where_the_complete_model_does():
    mutual = lambda x, m=RESTLESS: (m * (1 + x[1]) / (2 + x[1]), 0.8 / (1 + x[0] / 30))
    system = la.Metapopulation(CLASSIC, GRID, mutual)
    assert la.compare(system, START, 4, k=[4000]).relative_error[0] < 1e-10


@pytest.mark.slow
def test_clumping_is_refused():
    system = la.Metapopulation(
        lambda n: n * jnp.exp(1 - n / 20), GRID, lambda n: 1 / (1 + (n / 10) ** 2)
    )
    with pytest.raises(la.AggregationError, match=r"1\.167045.*clump"):
        la.aggregate(system)


@pytest.mark.parametrize("method", ["stencil", "slices"])
def test_a_kernel_per_species(method):
    spaces = [la.Lattice((6, 7), kernel=4), la.Lattice((6, 7), kernel=np.ones((5, 5)))]
    run = la.simulate(la.Metapopulation(CLASSIC, spaces, (0.4, 0.9), 2), START, 1, method=method)
    n, p = (
        np.linalg.matrix_power((1 - m) * np.eye(42) + m * space.transfer.toarray(), 2)
        @ field.ravel()
        for space, m, field in zip(spaces, (0.4, 0.9), START, strict=True)
    )
    expected = [2 * n * np.exp(-0.2 * p), 0.4 * n * (1 - np.exp(-0.2 * p))]
    np.testing.assert_allclose(run.final.reshape(2, -1), expected, rtol=1e-12)


def test_larvae_that_never_settle_die():
    system = la.models.build("settling-larvae", reefs=3)
    settlers = np.array([0.05, 0.15, 0]) * 100
    final = la.simulate(system, [[10, 0, 0], [100, 0, 0]], 1).final
    np.testing.assert_allclose(final[0], [6, 0, 0] + settlers / (1 + settlers / 100), rtol=1e-12)


def test_an_immobile_species_is_kept_per_cell():
    model = la.aggregate(la.Metapopulation(CLASSIC, GRID, (0, 0.9)))
    assert (len(model.names), model.names[0], model.names[-1]) == (43, "hosts[0,0]", "parasitoids")
    with jax.enable_x64(True):
        following = model(model.totals_of(START))
    escape = np.exp(-0.2 * START[1].mean())
    expected = [*(2 * escape * START[0].ravel()), 0.4 * START[0].sum() * (1 - escape)]
    np.testing.assert_allclose(following, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("space", "mobility", "cause"),
    [
        ([GRID, la.Lattice(6)], 1, "same cells"),
        ([GRID] * 3, (1, 1), "number of species differs"),
        (GRID, lambda state, *, t: state, "not on t"),
        (GRID, lambda state: state[0], "2 shares"),
        (GRID, lambda state: 2 + state, "from 0 to 1"),
    ],
)
def test_bad_dispersal_is_refused(space, mobility, cause):
    with pytest.raises(la.InputError, match=cause):
        la.simulate(la.Metapopulation(CLASSIC, space, mobility), START, 1)
