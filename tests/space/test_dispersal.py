import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattice_agg as la
from lattice_agg.base.precision import driver
from lattice_agg.engine.native import library
from lattice_agg.engine.native.calls import NativeDispersal
from lattice_agg.space.mixing import step_matrix
from tests import reference

BOUNDARIES = ["reflecting", "periodic", "absorbing"]
METHODS = ["conv", "slices", "stencil", *library.available()]


@jax.jit
def _repeat(operator, field, mobility, k):
    (rates,) = operator.rates(mobility[None])
    return operator.restore(operator.repeat(operator.lay_out(field), rates, k))


@driver
def disperse(space, method, field, mobility, k):
    if method in library.available():
        assert library.accepted(method)
        operator = NativeDispersal.on(space, method, np.float64, threads=1)
    else:
        operator = space.dispersal(method)
    return np.asarray(_repeat(operator, field, jnp.float64(mobility), k))


def landscapes():
    rng = np.random.default_rng(1)
    yield "plain", (20, 6), {}
    yield "odd", (13, 5), {}
    yield "one row", (1, 7), {}
    yield "one column", (9, 1), {}
    yield "mask", (24, 5), {"habitat": rng.uniform(size=(24, 5)) < 0.7}
    yield "wide kernel", (2, 2), {"kernel": rng.uniform(size=(3, 5))}
    yield (
        "kernel, drift and mask",
        (32, 6),
        {
            "kernel": rng.uniform(size=(3, 5)),
            "drift": rng.normal(size=(32, 6)),
            "habitat": rng.uniform(size=(32, 6)) < 0.8,
        },
    )


@pytest.mark.medium
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "options"), [pytest.param(*c[1:], id=c[0]) for c in landscapes()]
)
def test_every_method_equals_numpy(shape, options, boundary):
    space = la.Lattice(shape, boundary, **options)
    start = expected = np.random.default_rng(0).uniform(size=shape) * space.habitat
    for k in range(1, 6):
        previous, expected = expected, reference.disperse(expected, 0.7, boundary, **options)
        by_matrix = step_matrix(space, 0.7) @ previous[space.habitat]
        np.testing.assert_allclose(by_matrix, expected[space.habitat], rtol=1e-13)
        for method in METHODS:
            np.testing.assert_allclose(disperse(space, method, start, 0.7, k), expected, rtol=1e-13)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@given(seed=st.integers(0, 999), mobility=st.floats(0, 1), k=st.integers(1, 9))
def test_nothing_leaks_and_nothing_turns_negative(method, boundary, seed, mobility, k):
    rng = np.random.default_rng(seed)
    space = la.Lattice((20, 6), boundary, habitat=rng.uniform(size=(20, 6)) < 0.7)
    start = 10.0 ** rng.uniform(-200, 100, space.shape) * space.habitat
    result = disperse(space, method, start, mobility, k)
    assert result.min() >= 0
    assert not result[~space.habitat].any()
    assert result.sum() == pytest.approx(start.sum(), rel=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_a_pattern_moves_alike_at_every_offset_of_a_torus(method):
    space = la.Lattice((20, 6), "periodic")
    start = np.zeros(space.shape)
    start[:2, :3] = [[1, 2, 0], [0, 3, 4]]
    unshifted = disperse(space, method, start, 0.8, 3)
    for offset in np.ndindex(space.shape):
        shifted = disperse(space, method, np.roll(start, offset, (0, 1)), 0.8, 3)
        np.testing.assert_allclose(shifted, np.roll(unshifted, offset, (0, 1)), rtol=1e-14)


@pytest.mark.parametrize("links", [2, 30])
def test_a_network_sends_emigrants_along_its_rows(links):
    rng = np.random.default_rng(2)
    weights = rng.uniform(size=(40, 40)) * (rng.uniform(size=(40, 40)) < links / 40)
    weights[3] = 0
    start = rng.uniform(size=40)
    expected = 0.4 * start
    for source, row in enumerate(weights):
        expected += 0.6 * start[source] * (row / row.sum() if row.any() else np.eye(40)[source])
    result = disperse(la.Network(weights), "stencil", start, 0.6, 1)
    np.testing.assert_allclose(result, expected, rtol=1e-13)
