import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la

SYSTEM = la.Metapopulation(la.models.LogisticNicholsonBailey(), la.Lattice(3))


def test_one_number_fills_a_vector_and_an_array_becomes_a_map():
    changed = la.with_parameters(SYSTEM, mobility=0.5, K=np.full((3, 3), 20.0))
    built = la.Metapopulation(la.models.LogisticNicholsonBailey(K=20), la.Lattice(3), (0.5, 0.5))
    state = np.arange(18.0).reshape(2, 3, 3)
    np.testing.assert_allclose(changed(state), built(state))


@pytest.mark.parametrize(
    ("system", "values", "message"),
    [
        (SYSTEM, {"mobility": (3, 3)}, "from 0 to 1"),
        (SYSTEM, {"mobility": (1, 1, 1)}, "needs the shape"),
        (la.models.build("beetle"), {"k": 2.5}, "whole number"),
        (la.SlowFastMatrix([[1]], [[1]], eps=0.5), {"eps": 2}, "at most 1"),
        (la.models.build("refuge"), {"eps": -1}, "above 0"),
        (la.Metapopulation(lambda x, k=1.0: k * x, la.Lattice(2)), {"k": 2}, "Rename"),
        (la.SlowFastODE(lambda x, r=5: r * x, lambda x, r=1: r * x, state=[1]), {"r": 2}, "Rename"),
    ],
)
def test_bad_or_ambiguous_values_are_refused(system, values, message):
    with pytest.raises(la.InputError, match=message):
        la.with_parameters(system, **values)


@pytest.mark.parametrize(
    ("system", "label", "value", "message"),
    [
        (SYSTEM, "a", -0.2, "at least 0"),
        (SYSTEM.local, "a", np.nan, "finite"),
        (la.aggregate(SYSTEM), "K", -1, "at least 0"),
        (SYSTEM, "mobility[1]", 1.5, "from 0 to 1"),
        (SYSTEM, "mobility[2]", 0.5, "does not exist"),
    ],
)
def test_every_road_refuses_what_the_constructor_does(system, label, value, message):
    roads = [lambda: la.with_parameters(system, **{label: value})]
    if np.isfinite(value):
        ends = sorted([0.3, value])
        data = np.ones((4, *getattr(system, "state_shape", (2,))))
        roads += [
            lambda: la.bifurcation(system, label, ends),
            lambda: la.analysis.orbit_diagram(system, label, ends),
            lambda: la.analysis.stability_region(system, {label: ends, "r": [1, 2]}),
            lambda: la.fit(system, data, {label: ends}),
        ]
    for road in roads:
        with pytest.raises(la.InputError, match=f"{message}|within 0 to 1"):
            road()


def ricker(n, r=1.5, K=25.0):
    return n * jnp.exp(r * (1 - n / K))


@pytest.mark.slow
def test_gradients_reach_a_plain_function_a_map_and_one_cell_of_it():
    even, state = la.Metapopulation(ricker, la.Lattice(2)), np.ones((1, 2, 2))
    capacity, expected = np.full((2, 2), 25.0), np.exp(1.5 * 24 / 25) * 1.5 / 625
    uneven = la.with_parameters(even, K=capacity)
    with jax.enable_x64(True):
        for model, label, value, x in [
            (ricker, "K", 25.0, np.ones(1)),
            (even, "K", capacity, state),
            (uneven, "K", capacity, state),
            (uneven, "K[1,0]", 25.0, state),
            (la.aggregate(even), "K", capacity, np.array([4.0])),
        ]:
            total = lambda v, m=model, name=label, x=x: la.with_parameters(m, **{name: v})(x).sum()
            np.testing.assert_allclose(jax.grad(total)(value), expected)


@pytest.mark.slow
def test_one_patch_and_one_mobility_can_be_varied_and_fitted():
    growth = lambda n, R=1.0: R * n / (1 + n)
    pair = la.Metapopulation(growth, la.Network.chain(2), [0.2])
    pair = la.with_parameters(pair, R=np.array([1.5, 0.2]))
    for label, ends, expected in [("mobility[0]", (0.05, 0.9), 8 / 11), ("R[0]", (1, 2), 41 / 37)]:
        found = [point.parameter for point in la.bifurcation(pair, label, ends).points]
        assert found == pytest.approx([expected])
    with pytest.raises(la.InputError, match=r"such as R\[0\]"):
        la.bifurcation(pair, "R", (1, 2))
    seen = la.simulate(pair, np.ones((1, 2)), 6, snapshots=1).snapshots
    fitted = la.fit(la.with_parameters(pair, R=np.ones(2)), seen, ["R"], guesses=2, steps=50)
    assert fitted.parameters == pytest.approx({"R[0]": 1.5, "R[1]": 0.2})
