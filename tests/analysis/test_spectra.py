import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import lattice_agg as la
from lattice_agg.analysis import modes

STABLE = la.models.build("stable-nicholson-bailey")
TURING = la.models.LogisticNicholsonBailey(K=25)
HABITAT = np.arange(20).reshape(4, 5) % 7 != 3


def dense_eigenvalues(system, state):
    with jax.enable_x64(True):
        jacobian = np.asarray(jax.jacfwd(system)(jnp.asarray(state))).reshape(state.size, -1)
    habitat = np.broadcast_to(system.space.habitat, state.shape).ravel()
    return np.linalg.eigvals(jacobian[habitat][:, habitat])


def henon(x, a=1.4, b=0.3):
    return jnp.array([1 - a * x[0] ** 2 + x[1], b * x[0]])


@pytest.mark.medium
@pytest.mark.parametrize("habitat", [None, HABITAT], ids=["whole", "mask"])
@pytest.mark.parametrize("boundary", ["reflecting", "periodic", "absorbing"])
def test_mode_by_mode_equals_a_dense_jacobian(boundary, habitat):
    system = la.Metapopulation(
        TURING, la.Lattice((4, 5), boundary, habitat), (0.3, 0.8), 2, "grow-first"
    )
    dense = dense_eigenvalues(system, np.multiply.outer([20.0, 3.0], system.space.habitat))
    by_mode = la.analysis.mode_spectrum(system, [20, 3]).eigenvalues.ravel()
    distances = np.abs(dense[:, None] - by_mode)
    assert len(dense) == len(by_mode) and distances[linear_sum_assignment(distances)].max() < 1e-10


def test_the_stable_example_on_a_lattice():
    point = la.stability(la.Metapopulation(STABLE, la.Lattice(10), k=10)).equilibria[0]
    np.testing.assert_allclose(
        np.abs(point.eigenvalues[:6]), [0.99298404] * 2 + [0.82235826] * 4, atol=1e-8
    )
    assert point.stable and point.verdict.startswith("Stable")


def test_dispersal_driven_instability_is_named():
    assert la.stability(TURING).equilibria[0].spectral_radius == pytest.approx(0.42616303, abs=1e-8)
    point = la.stability(la.Metapopulation(TURING, la.Lattice(10), (0.05, 1))).equilibria[0]
    assert point.spectral_radius == pytest.approx(1.15549445, abs=1e-8)
    assert (
        point.dispersal_driven
        and "Unstable through dispersal" in point.verdict
        and "half-wave" in point.verdict
    )


@pytest.mark.parametrize("k", [1, 2, 6])
def test_the_modes_picked_on_a_large_lattice_include_the_leading_one(k, monkeypatch):
    system = la.Metapopulation(TURING, la.Lattice((17, 23)), (0.05, 1), k)
    state = la.stability(TURING).equilibria[0].state
    every = la.analysis.mode_spectrum(system, state)
    monkeypatch.setattr(modes, "ALL_MODES_UP_TO", 10)
    picked = la.analysis.mode_spectrum(system, state)
    assert len(picked.modes) < 40 and not picked.complete and picked.name == every.name
    assert picked.growth.max() == pytest.approx(every.growth.max(), abs=1e-11)


@pytest.mark.slow
def test_leading_eigenvalues_without_the_matrix():
    system = la.Metapopulation(TURING, la.Lattice((15, 16)), (0.3, 0.8), 2)
    state = np.random.default_rng(0).uniform(1, 20, (2, 15, 16))
    expected = np.sort(np.abs(dense_eigenvalues(system, state)))[::-1][:4]
    np.testing.assert_allclose(
        np.abs(la.analysis.leading_eigenvalues(system, state, 4)), expected, rtol=1e-8
    )


@pytest.mark.slow
def test_an_uneven_equilibrium_is_found_from_the_aggregated_one():
    capacity = np.random.default_rng(0).uniform(12, 16, (4, 5))
    system = la.Metapopulation(
        la.with_parameters(STABLE, K=capacity), la.Lattice((4, 5), habitat=HABITAT), k=2
    )
    point = la.stability(system).equilibria[0]
    np.testing.assert_allclose(system(point.state), point.state, atol=1e-9)
    assert point.state[:, HABITAT].min() > 0.5
    assert point.spectral_radius == pytest.approx(
        np.abs(dense_eigenvalues(system, point.state)).max()
    )
    distance = la.analysis.equilibrium_convergence(system, [1, 30, 1000]).distance
    assert distance[0] > distance[1] > 1e-8 and distance[2] < 1e-10


def test_a_box_search_finds_both_fixed_points_of_the_henon_map():
    points = la.stability(henon, box=[(-2, 2), (-1, 1)]).equilibria
    np.testing.assert_allclose(
        sorted(point.state[0] for point in points), sorted(np.roots([1.4, 0.7, -1]))
    )


@pytest.mark.slow
def test_a_model_without_an_equilibrium_gets_none():
    assert la.stability(lambda x: jnp.exp(-x), box=[(0, 100)], continuous=True).equilibria == []


@pytest.mark.medium
def test_the_exponents_of_the_henon_map():
    exponents = la.analysis.lyapunov_exponents(henon, [0.1, 0.1], 1_000_000)
    np.testing.assert_allclose(exponents, [0.419, -1.623], atol=1e-3)
    assert exponents.sum() == pytest.approx(np.log(0.3), abs=1e-9)
    assert (
        abs(la.analysis.lyapunov_exponents(la.models.LogisticNicholsonBailey(), [20, 5])[0]) < 1e-3
    )


@pytest.mark.slow
def test_chaotic_synchrony_sets_in_where_predicted():
    local = la.models.LogisticNicholsonBailey(r=2.65, K=24.966, c=1)
    system = la.Metapopulation(local, la.Lattice(10), k=3)
    found = la.analysis.synchrony(system, generations=400_000)
    assert found.exponent == pytest.approx(0.127, abs=0.003) and found.k == 4
    assert found.transverse_exponent == pytest.approx(found.exponent + 3 * np.log(0.9658595600))
    nearly_equal = la.analysis.synchrony(
        la.Metapopulation(local, la.Lattice(10), (1, 1 - 1e-9), k=3)
    )
    assert nearly_equal.k == 4 and nearly_equal.transverse_exponent == pytest.approx(
        found.transverse_exponent, abs=0.01
    )
    three, four = la.estimate_threshold(system, 20, start="near-equilibrium", k=[3, 4]).curve
    assert three.synchronised < 10 and four.synchronised == 20


@pytest.mark.medium
def test_the_two_age_stability_region():
    def two_ages(x, m1=0.5, H=1.5):
        newborns = jnp.exp(H) * (m1 * x[0] + (1 - m1) * x[1])
        return jnp.array([newborns * jnp.exp(-newborns), x[0]])

    grid = {
        "m1": np.linspace(0.05, 0.95, 19),
        "H": np.array([-0.5, 2, *np.linspace(0.11, 4.9, 40)]),
    }
    region = la.analysis.stability_region(two_ages, grid)
    m1, H = np.meshgrid(*grid.values(), indexing="ij")
    expected = (H > 0) & (1 + 1 / (1 - m1) > H) & ((m1 < 0.51) | ((H - 1) * (2 * m1 - 1) < 1))
    np.testing.assert_array_equal(region.stable, expected)
    assert np.isnan(region.growth[:, 0]).all()
    assert region.growth[4, 1] == pytest.approx(0.8660254, abs=1e-7)


def test_an_orbit_diagram_shows_the_two_cycle_of_the_logistic_map():
    diagram = la.analysis.orbit_diagram(
        lambda x, r=3.0: r * x * (1 - x), "r", [2.5, 3.2], [0.3], keep=2
    )
    np.testing.assert_allclose(
        np.sort(diagram.states[..., 0]), [[0.6, 0.6], (4.2 + np.array([-1, 1]) * 0.84**0.5) / 6.4]
    )


def ricker(x, r=0.8, K=100.0):
    return x * jnp.exp(r * (1 - x / K))


@pytest.mark.slow
def test_the_equilibrium_of_a_very_uneven_landscape_is_the_one_that_a_simulation_reaches():
    capacity = 10 ** np.random.default_rng(0).uniform(-7, 0, (9, 9))
    system = la.with_parameters(la.Metapopulation(ricker, la.Lattice(9)), K=capacity)
    reached = la.simulate(system, np.ones((1, 9, 9)) * capacity, 3000).final
    point = la.stability(system).equilibria[0]
    assert point.stable and reached.max() > 1e-3
    np.testing.assert_allclose(point.state, reached, atol=1e-9)


def test_a_region_far_from_the_models_own_parameters():
    region = la.analysis.stability_region(ricker, {"r": [0.5, 2.5], "K": [1e-2, 1e5]})
    np.testing.assert_allclose(region.growth, [[0.5, 0.5], [1.5, 1.5]])


def test_an_endemic_state_far_from_the_start():
    sir = lambda x: jnp.array([0.1 * (1e6 - x[0]) - 1e-6 * x[0] * x[1], (1e-6 * x[0] - 0.5) * x[1]])
    system = la.SlowFastODE(np.zeros((2, 2)), sir, state=[1e6, 1])
    np.testing.assert_allclose(la.stability(system).equilibria[0].state, [5e5, 1e5])


@pytest.mark.slow
def test_a_large_model_gets_its_equilibrium_and_says_that_it_had_fewer_guesses():
    capacity = np.linspace(1, 9, 130)
    found = la.stability(lambda x: x * (1 - x / capacity), [(0, 10)] * 130, continuous=True)
    assert found.settings["guesses"] == 31
    for point in found.equilibria:
        assert np.all(np.isclose(point.state, capacity) | (point.state == 0))
    reduced = la.aggregate(
        la.Metapopulation(
            la.models.LogisticNicholsonBailey(),
            la.Lattice((1, 119), habitat=[([1, 1, 0] * 40)[:-1]]),
        )
    )
    point = la.stability(reduced).equilibria[0]
    np.testing.assert_allclose(point.state, [[2 * 23.179853407, 2 * 6.973238114]] * 40)
    assert point.spectral_radius == pytest.approx(abs(0.12719414 + 1.13316391j))
