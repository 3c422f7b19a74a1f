"""The number of variables, their sign, and where a model is not defined."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la

AMBIGUOUS = [
    lambda x: jnp.zeros_like(x).at[0].set(x[0] * jnp.exp(-x[1])).at[1].set(x[0]),
    lambda x: x * jnp.exp(1 - x.sum()),
    lambda x: (x.reshape(2, -1)[::-1] / 2).ravel(),
]


@pytest.mark.parametrize("model", AMBIGUOUS)
def test_the_number_of_variables_is_asked_for(model):
    with pytest.raises(la.InputError, match="Give a start or a box"):
        la.stability(model)
    with pytest.raises(la.InputError, match="one mobility per species"):
        la.Metapopulation(model, la.Lattice(2), mobility=0.5)
    named = lambda x, r=1.0: r * model(x)
    named.names = ("n", "p")
    assert la.Metapopulation(la.with_parameters(named, r=2), la.Lattice(2)).species == ("n", "p")


def test_a_state_that_is_too_short_for_the_model_is_refused():
    with pytest.raises(la.InputError, match="reads entry 1"):
        la.stability(AMBIGUOUS[0], start=[3.0])


def test_one_species_is_recognised_inside_a_users_own_transformations():
    def total(r):
        ricker = lambda n: n * jnp.exp(r * (1 - n))
        return la.Metapopulation(ricker, la.Lattice(2))(jnp.full((1, 2, 2), 0.5)).sum()

    assert jax.jit(jax.grad(total))(1.0) == pytest.approx(np.exp(0.5), rel=1e-5)


def test_an_array_that_fits_both_cells_and_species_is_asked_about():
    ricker = lambda n, K=np.array([1.0, 2, 3]): n * jnp.exp(1 - n / K)  # noqa: B008
    with pytest.raises(la.InputError, match="for each cell, or for each of 3 species"):
        la.Metapopulation(ricker, la.Network.ring(3))
    assert la.Metapopulation(ricker, la.Network.ring(3), [1]).state_shape == (1, 3)


def overshoot(n, r=2.5):
    return n + r * n * (1 - n / 100)


@pytest.mark.parametrize("method", ["stencil", "conv"])
def test_one_cell_that_is_negative_for_one_generation_is_flagged(method, tmp_path):
    system = la.Metapopulation(overshoot, la.Lattice(4), [0.5])
    starts = np.full((2, 1, 4, 4), 100.0)
    starts[1, 0, 0, 0] = 150
    for generations in (3, 4):  # the second run resumes after the fact
        with pytest.warns(UserWarning, match="negative in 1 of 2"):
            run = la.simulate(system, starts, generations, method=method, out=tmp_path / "run.nc")
        assert run.status.tolist() == ["ok", "negative"]
        assert run.final.min() > 0 and run.totals.min() > 0
    with pytest.warns(UserWarning, match="turned negative"):
        result = la.estimate_threshold(system, start=starts, k=1, generations=9, method=method)
    assert result.outcomes[1].tolist() == ["persistent", "negative"]
    assert result.decided_at[1][1] == 1 and "turned negative" in str(result)


@pytest.mark.medium
def test_a_small_model_names_the_negative_variable_unless_it_is_signed():
    spring = lambda x: jnp.array([x[1], -x[0]])
    options = {"state": [1, 0], "names": ["place", "speed"]}
    with pytest.warns(UserWarning, match="speed is negative at time 0.1"):
        assert la.simulate(la.SlowFastODE(np.zeros((2, 2)), spring, **options)).status == "negative"
    with warnings.catch_warnings(action="error", category=UserWarning):
        run = la.simulate(la.SlowFastODE(np.zeros((2, 2)), spring, **options, signed=True))
    assert run.status == "ok" and run.settings["signed"]


def test_a_signed_state_that_decays_is_synchronised_and_not_extinct():
    system = la.Metapopulation(lambda x: -0.5 * x, la.Network.chain(2), [0.01], signed=True)
    result = la.estimate_threshold(system, start=np.array([[[1.0, -1]]]), k=1, generations=500)
    assert result.outcomes[1].tolist() == ["synchronised"]
    with pytest.raises(la.InputError, match="cannot die out"):
        la.estimate_threshold(system, criterion="extinction")


def test_a_start_at_which_the_model_is_undefined_is_named_with_the_variable():
    def shares(x, r=1.0):
        return jnp.array([x[0], r * x[1] / (x[1] + x[2]), x[2]])

    shares.names = ("a", "b", "c")
    flow = la.SlowFastODE(np.zeros((3, 3)), shares, state=[1, 0, 0], names="abc")
    for attempt in [
        lambda: la.simulate(flow),
        lambda: la.simulate(shares, [1, 0, 0]),
        lambda: la.fit(shares, [[1, 0, 0]] * 4),
        lambda: la.simulate(la.Metapopulation(shares, la.Lattice(1)), [[[1]], [[0]], [[0]]]),
    ]:
        with pytest.raises(la.InputError, match=r"NaN or infinity for b\."):
            attempt()
    with pytest.raises(la.InputError, match="c is nan"):
        la.simulate(flow, [1, 1, np.nan])
