"""What is reported must be there, in any units."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la


@pytest.mark.medium
@pytest.mark.parametrize(
    ("model", "continuous", "expected"),
    [
        (lambda x: x * jnp.exp(-x), True, [[0]]),
        (lambda x: x + x * jnp.exp(-x), False, [[0]]),
        (lambda x: 1 - jnp.tanh(x), True, []),
        (lambda x: jnp.array([x[0] * jnp.exp(-(x[0] ** 2)) - x[1], -x[1]]), True, [[0, 0]]),
    ],
)
def test_a_tail_that_rounds_to_zero_holds_no_equilibrium(model, continuous, expected):
    found = la.stability(model, continuous=continuous).equilibria
    assert [point.state.tolist() for point in found] == expected


@pytest.mark.medium
def test_a_double_root_is_listed_once_and_is_neutral():
    (point,) = la.stability(lambda x: -((x - 3) ** 2), continuous=True).equilibria
    assert point.neutral and point.state == pytest.approx(3)


def food_chain(x):
    plant, grazer = x[0] / (1 + x[0]) * x[1], 0.5 * x[1] * x[2]
    return jnp.array(
        [x[0] * (1 - x[0] / 2) - plant, plant - 0.2 * x[1] - grazer, grazer - 0.3 * x[2]]
    )


@pytest.mark.medium
@pytest.mark.parametrize("seed", range(3))
def test_no_verdict_depends_on_units_or_order_and_each_state_stays_put(seed):
    rng = np.random.default_rng(seed)
    units, order = 10 ** rng.uniform(-6, 6, 3), rng.permutation(3)
    continuous, pace = seed > 0, 10 ** rng.uniform(-11, 6) if seed else 0.1
    back = np.argsort(order)
    step = lambda y: pace * (units * food_chain(y[back] / units))[order] + (not continuous) * y
    found = la.stability(step, continuous=continuous).equilibria
    plant = np.roots([-0.5, 0.5, 0.4]).max()
    top = [plant, 0.6, 2 * (plant / (1 + plant) - 0.2)]
    expected = {tuple(top): True, (0.25, 1.09375, 0): False, (2, 0, 0): False, (0, 0, 0): False}
    np.testing.assert_allclose([p.state[back] / units for p in found], list(expected), rtol=1e-8)
    assert [p.stable for p in found] == list(expected.values())
    with jax.enable_x64(True):
        for point in found:
            moved = np.asarray(step(point.state)) - (not continuous) * point.state
            assert not point.neutral and (np.abs(moved) <= 1e-12 * pace * point.state).all()


@pytest.mark.slow
def test_a_centre_is_neutral_in_a_scan_and_along_a_branch():
    def orbits(x, r=1e8, m=7e7):
        return jnp.array([x[0] * (r - 3e7 * x[1]), x[1] * (2e7 * x[0] - m)])

    grid = {"r": np.linspace(5e7, 2e8, 9), "m": np.linspace(3e7, 2e8, 9)}
    region = la.analysis.stability_region(orbits, grid, continuous=True)
    assert np.isfinite(region.growth).all() and not region.stable.any()
    followed = la.bifurcation(orbits, "r", (5e7, 2e8), continuous=True)
    assert not followed.points and not any(branch.stable.any() for branch in followed.branches)


def sis(x, beta=2.0, deaths=0.0, weight=1.0):
    s, i = x
    new = beta * s * i / 100 - i
    return jnp.array([-weight * new - deaths * s, new])


def test_without_a_start_the_assumed_total_is_told():
    with pytest.warns(UserWarning, match="species 1 . species 2 = 200 is assumed"):
        found = la.stability(sis, [(0, 200)] * 2, continuous=True)
    assert found.equilibria[0].state == pytest.approx([50, 150]) and found.equilibria[0].stable


def test_a_slow_leak_is_no_conserved_total():
    leaky = la.with_parameters(sis, deaths=1e-6)
    found = la.stability(leaky, continuous=True, start=[99, 1])
    assert "conserved" not in found.settings and not found.equilibria[0].state.any()


def test_a_total_that_changes_with_the_parameter_is_refused():
    with pytest.raises(la.InputError, match="weights depend on the varied parameter"):
        la.bifurcation(sis, "weight", (1, 2), continuous=True, start=[99, 1])
    fast = lambda x, weight=1.0: (x[1] - x[0]) * jnp.array([weight, -1])
    reduced = la.aggregate(la.SlowFastODE(fast, lambda x: x * (1 - x), state=[1, 2]))
    with pytest.raises(la.InputError, match="conserves depends on weight"):
        la.bifurcation(reduced, "weight", (1, 2))


@pytest.mark.slow
def test_a_cycle_in_a_closed_system_is_stable_on_its_level():
    def nutrients(x):
        n, p, z = x
        uptake, grazing = 0.2 * n * p, z * p / (1 + p)
        return jnp.array([0.4 * z - uptake, uptake - grazing, grazing - 0.4 * z])

    cycle = la.analysis.limit_cycle(nutrients, [6, 1, 1])
    assert cycle.stable and len(cycle.multipliers) == 1
    np.testing.assert_allclose(cycle.states.sum(axis=1), 8, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("space", [la.Network.ring(5), la.Lattice(3)], ids=["ring", "square"])
def test_every_pair_of_modes_that_turns_unstable_is_found_and_named(space):
    def brusselator(s, b=3.0):
        u, v = s
        return s + 0.1 * jnp.array([2 - (b + 1) * u + u * u * v, b * u - u * u * v])

    mobility = np.array([0.05, 0.6])
    taus, counts = np.unique(np.linalg.eigvalsh(space.transfer.toarray()).round(9), return_counts=1)
    expected = []
    for tau, count in zip(taus[:-1], counts[:-1], strict=True):
        block = lambda b: np.eye(2) + 0.1 * np.array([[b - 1, 4], [-b, -4]])
        at = [np.linalg.det(block(b) * (1 + mobility * (tau - 1)) - np.eye(2)) for b in (0, 1)]
        if 1.5 < (onset := at[0] / (at[0] - at[1])) < 2.5:
            expected.append((onset, count))
    result = la.bifurcation(la.Metapopulation(brusselator, space, mobility), "b", (1.5, 2.5))
    found = [(point.parameter, point.multiplicity) for point in result.points if point.mode]
    np.testing.assert_allclose(found, sorted(expected), rtol=1e-6)
    assert "2 directions at once, in the mode with" in str(result)


def test_a_search_that_lands_where_there_is_no_derivative_goes_on(monkeypatch):
    ends = [np.zeros(1), np.ones(1)]  # rounding decides whether a real search reaches the first
    monkeypatch.setattr("lattice_agg.analysis.equilibria.candidates", lambda *_: ends)
    (point,) = la.stability(lambda x: jnp.sqrt(x) - x, continuous=True, start=[0.5]).equilibria
    np.testing.assert_allclose([point.state, point.eigenvalues], [[1], [-0.5]])
