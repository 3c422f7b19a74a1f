"""Each variation of a metapopulation is analysed rightly, or refused by name."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la
from tests.analysis.test_reaction_diffusion import CURRENT, SPOTS, assert_same, whole_spectrum

GRID, PAIR = la.Lattice((6, 7)), la.Network.chain(2)
STABLE = la.models.build("stable-nicholson-bailey")
ANALYSES = {
    "stability": la.stability,
    "modes": lambda system: la.analysis.mode_spectrum(system, [1]),
    "eigenvalues": lambda system: la.analysis.leading_eigenvalues(system, np.ones((1, 2))),
    "convergence": lambda system: la.analysis.equilibrium_convergence(system, [1, 2]),
    "bifurcation": lambda system: la.bifurcation(system, "r", (1, 2)),
    "curves": lambda system: la.analysis.bifurcation_curves(system, {"r": (1, 2), "K": (1, 2)}),
    "region": lambda system: la.analysis.stability_region(system, {"r": [1], "K": [1]}),
    "orbits": lambda system: la.analysis.orbit_diagram(system, "r", [1]),
    "exponents": lambda system: la.analysis.lyapunov_exponents(system, np.ones((1, 2))),
    "synchrony": la.analysis.synchrony,
    "cycle": la.analysis.limit_cycle,
    "cycle synchrony": la.analysis.cycle_synchrony,
}


def ricker(x, r=0.8, K=20.0):
    return x * jnp.exp(r * (1 - x / K))


def seasonal(x, r=0.8, K=20.0, *, t):
    return ricker(x, r, K * (2 + jnp.sin(t)))


def seeking(x):
    return jnp.stack([0.5 + 0.01 * x[1], 1 / (1 + x[0] / 10)])


def clumping(x):
    return 1 / (1 + (x / 10) ** 2)


@pytest.mark.parametrize(
    ("local", "options", "cause"),
    [
        (seasonal, {}, "the time t"),
        (ricker, {"noise": la.Noise(0.1, np.inf)}, "random draws"),
        (ricker, {"individuals": True}, "random draws|by chance"),
    ],
)
def test_time_and_chance_are_refused_by_every_analysis(local, options, cause):
    system = la.Metapopulation(local, PAIR, [0.5], **options)
    for analyse in ANALYSES.values():
        with pytest.raises(la.InputError, match=cause):
            analyse(system)


@pytest.mark.parametrize("name", ["convergence", "orbits", "exponents", "synchrony", "cycle"])
def test_a_slope_is_not_taken_for_a_map(name):
    with pytest.raises(la.InputError, match=r"discrete time|for a map|cycle_synchrony"):
        ANALYSES[name](la.Metapopulation(SPOTS, PAIR))


@pytest.mark.slow
@pytest.mark.parametrize("order", ["disperse-first", "grow-first"])
@pytest.mark.parametrize("space", [GRID, CURRENT])
def test_modes_under_a_mobility_function_equal_the_whole_jacobian(space, order):
    system = la.Metapopulation(STABLE, space, seeking, 3, order)
    whole = whole_spectrum(system, np.multiply.outer([20.0, 3.0], space.habitat))
    assert_same(la.analysis.mode_spectrum(system, [20, 3]).eigenvalues.ravel(), whole)


@pytest.mark.slow
def test_individuals_that_clump():
    still = la.Metapopulation(lambda x: x, GRID, clumping)
    assert la.analysis.mode_spectrum(still, [20]).rate == pytest.approx(1.1670455, abs=1e-7)
    reduced = la.aggregate(la.Metapopulation(la.with_parameters(ricker, K=5), PAIR, clumping))
    with pytest.raises(la.AggregationError, match="does not settle"):
        la.bifurcation(reduced, "K", (2, 20))
    with pytest.raises(la.AggregationError, match="does not settle"):
        la.analysis.orbit_diagram(reduced, "K", [5, 20], transient=50, keep=2)


@pytest.mark.slow
def test_the_aggregated_equilibrium_of_host_seeking_parasitoids():
    rows, columns = np.indices((6, 7))
    leaving = lambda x, m=0.1 * (1 + (rows + 2 * columns) % 8): (m, 1 / (1 + x[0] / 10))
    system = la.Metapopulation(la.models.NicholsonBailey(), GRID, leaving, 3)
    reduced = la.stability(la.aggregate(system)).equilibria[0]
    np.testing.assert_allclose(reduced.state, (566.643088, 113.328618), rtol=1e-7)
    assert reduced.spectral_radius == pytest.approx(1.1355633, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: la.models.build("settling-larvae"),
        lambda: la.models.build("far-flying-parasitoids", size=5),
        lambda: la.Metapopulation(SPOTS, [la.Lattice(4, kernel=4), la.Lattice(4)], eps=0.1),
        lambda: la.Metapopulation(
            la.with_parameters(STABLE, K=np.linspace(12, 16, 42).reshape(6, 7)), GRID, (0, 0.9)
        ),
    ],
    ids=["losses", "kernels", "kernels of a slope", "immobile"],
)
def test_equilibria_that_have_no_modes(make):
    point = la.stability(system := make()).equilibria[0]
    assert point.state.min() > 0.01 and point.continuous == system.continuous
    np.testing.assert_allclose(system(point.state), point.state * (not point.continuous), atol=1e-8)
    whole = whole_spectrum(system, point.state)
    if system.continuous:
        assert point.spectral_abscissa == pytest.approx(whole.real.max()) and point.dispersal_driven
    else:
        assert point.spectral_radius == pytest.approx(np.abs(whole).max())


def test_a_kernel_per_species_has_no_modes():
    system = la.Metapopulation(STABLE, [la.Lattice(4, kernel=4), la.Lattice(4)])
    for analyse in (la.analysis.synchrony, lambda s: la.analysis.mode_spectrum(s, [1, 1])):
        with pytest.raises(la.InputError, match="different spaces"):
            analyse(system)


@pytest.mark.slow
def test_chaotic_synchrony_heeds_a_mobility_function():
    local = la.models.LogisticNicholsonBailey(r=2.65, K=24.966, c=1)
    found = la.analysis.synchrony(la.Metapopulation(local, PAIR, seeking, 2), [10, 5], 2000)
    tau = PAIR.transfer.trace() - 1  # of the one uneven mode
    with jax.enable_x64(True):
        step = jax.jit(lambda x: (local(x), jax.jacfwd(local)(x)))
        outflow = jax.jit(jax.jacfwd(lambda x: seeking(x) * x))
        state, shape, logs = np.array([10.0, 5.0]), np.ones(2), []
        for _ in range(20_000):
            moves = np.linalg.matrix_power(np.eye(2) + (tau - 1) * np.asarray(outflow(state)), 2)
            state, jacobian = map(np.asarray, step(state))
            shape = jacobian @ moves @ shape
            logs.append(np.log(size := np.linalg.norm(shape)))
            shape /= size
    assert found.transverse_exponent == pytest.approx(np.mean(logs), abs=0.05)
