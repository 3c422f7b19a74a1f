"""Models from outside the catalogue, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import lattice_agg as la

pytestmark = pytest.mark.slow


def declare(**attributes):
    return lambda function: vars(function).update(attributes) or function


def points(*args, **options):
    found = la.bifurcation(*args, **options).points
    return [(point.kind, pytest.approx(point.parameter, rel=1e-6)) for point in found]


def follows_scipy(slope, start, duration):
    run = la.simulate(slope, start, duration=duration)
    with_scipy = lambda _, x: la.with_parameters(slope)(x)
    with jax.enable_x64(True):
        end = solve_ivp(with_scipy, (0, duration), start, "LSODA", rtol=1e-9, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(run.final, end, rtol=1e-5)
    assert run.status == "ok"


def test_an_epidemic_with_waning_immunity():
    @declare(continuous=True, names=("S", "I", "R"))
    def sirs(x, beta=0.5, gamma=0.2, waning=0.05):
        s, i, r = x
        new = beta * s * i / (s + i + r)
        return jnp.array([waning * r - new, new - gamma * i, gamma * i - waning * r])

    start = [999_999.0, 1, 0]
    follows_scipy(sirs, start, 100)
    found = la.stability(sirs, start=start)
    endemic, free = found.equilibria
    np.testing.assert_allclose([endemic.state, free.state], [[4e5, 1.2e5, 4.8e5], [1e6, 0, 0]])
    assert endemic.stable and not free.stable and "S + I + R = 1000000" in str(found)
    assert points(sirs, "beta", (0.05, 1), start=start) == [("transcritical", 0.2)]
    grid = {"beta": [0.1, 0.3, 0.9], "waning": [0.01, 1]}
    region = la.analysis.stability_region(sirs, grid, state=start)
    assert region.stable.tolist() == [[False] * 2, [True] * 2, [True] * 2]


def test_robertsons_stiff_reaction():
    @declare(continuous=True)
    def robertson(y, k1=0.04, k2=3e7, k3=1e4):
        a, b, c = k1 * y[0], k2 * y[1] ** 2, k3 * y[1] * y[2]
        return jnp.array([c - a, a - b - c, b])

    follows_scipy(robertson, [1.0, 0, 0], 40)
    (end,) = la.stability(robertson, start=[1, 0, 0]).equilibria
    assert end.state.tolist() == pytest.approx([0, 0, 1]) and end.neutral
    with pytest.warns(UserWarning, match="degenerate"):
        assert points(robertson, "k1", (0.01, 1), start=[1, 0, 0]) == []


def test_michaelis_menten_kinetics():
    def binding(x, on=2.0, off=1.0):
        return (on * x[0] * x[1] - off * x[2]) * np.array([-1, -1, 1, 0])

    def turnover(x, forward=1.0, back=0.25):
        return (forward * x[2] - back * x[1] * x[3]) * np.array([0, 1, -1, 1])

    system = la.SlowFastODE(binding, turnover, 0.01, state=[5, 1, 0, 0], names="SECP")
    complex_ = brentq(lambda c: c + (c / 2 + 4 * c) / (1 - c) - 5, 0, 0.99, xtol=1e-14)
    free = 1 - complex_
    expected = [complex_ / 2 / free, free, complex_, 4 * complex_ / free]
    (complete,) = la.stability(system).equilibria
    reduced = la.aggregate(system)
    (small,) = la.stability(reduced).equilibria
    np.testing.assert_allclose([complete.state, reduced.expand(small.state)], [expected] * 2)
    assert complete.stable and small.stable and points(system, "back", (0.1, 2)) == []
    assert la.compare(system).slope == pytest.approx(1, abs=0.1)


def test_the_brusselator():
    @declare(continuous=True)
    def brusselator(x, a=2.0, b=3.0):
        u, v = x
        return jnp.array([a - (b + 1) * u + u * u * v, b * u - u * u * v])

    follows_scipy(brusselator, [1.0, 1], 5)
    result = la.bifurcation(brusselator, "b", (3, 7), cycles=1)
    (hopf,) = result.points
    assert (hopf.parameter, hopf.frequency) == pytest.approx((5, 2))
    assert hopf.criticality == "supercritical" and [c.stable for c in result.cycles.values()] == [1]


def test_the_lorenz_equations():
    @declare(continuous=True, signed=True)
    def lorenz(state, rho=28.0):
        x, y, z = state
        return jnp.array([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z])

    follows_scipy(lorenz, [-1.0, 1, 1], 2)
    found = sorted(point.state[0] for point in la.stability(lorenz).equilibria)
    np.testing.assert_allclose(found, [-(72**0.5), 0, 72**0.5])
    assert points(lorenz, "rho", (0.5, 30)) == [("transcritical", 1), *[("hopf", 470 / 19)] * 2]


def test_the_fitzhugh_nagumo_neuron():
    @declare(continuous=True, signed=True)
    def neuron(x, current=0.0):
        v, w = x
        return jnp.array([v - v**3 / 3 - w + current, 0.08 * (v + 0.7 - 0.8 * w)])

    voltages = np.array([-1, 1]) * (1 - 0.064) ** 0.5
    currents = (voltages + 0.7) / 0.8 - voltages + voltages**3 / 3
    assert points(neuron, "current", (0, 2)) == [("hopf", current) for current in currents]
    assert [point.stable for point in la.stability(neuron).equilibria] == [True]


def test_the_henon_map():
    @declare(signed=True)
    def henon(x, a=1.4, b=0.3):
        return jnp.array([1 - a * x[0] ** 2 + x[1], b * x[0]])

    assert points(henon, "a", (0.1, 1)) == [("flip", 0.75 * 0.7**2)]
    series = la.simulate(henon, [0.1, -0.1], 30).totals
    fitted = la.fit(la.with_parameters(henon, a=1.0, b=0.5), series, loss="one-step", guesses=4)
    assert fitted.parameters == pytest.approx({"a": 1.4, "b": 0.3})


def test_kanekos_coupled_maps():
    logistic = lambda x, a=1.7: 1 - a * x * x
    system = la.Metapopulation(logistic, la.Network.ring(5), 0.4, order="grow-first", signed=True)
    state = expected = np.random.default_rng(0).uniform(-1, 1, (1, 5))
    for _ in range(10):
        grown = 1 - 1.7 * expected**2
        expected = 0.6 * grown + 0.2 * (np.roll(grown, 1) + np.roll(grown, -1))
    np.testing.assert_allclose(la.simulate(system, state, 10).final, expected)
    found = sorted(point.state[0] for point in la.stability(system).equilibria)
    np.testing.assert_allclose(found, sorted(np.roots([1.7, 1, -1])))
    assert points(la.aggregate(system), "a", (0.3, 1)) == [("flip", 0.75)]
    start = lambda rng: rng.uniform(-1, 1, (1, 5))
    weak, strong = la.estimate_threshold(system, 10, start=start, k=[1, 8], lasts=3000).curve
    assert weak.extinct == weak.negative == 0 and strong.synchronised == 10


def test_a_chemostat_in_moles_cells_and_seconds():
    @declare(continuous=True)
    def chemostat(x, dilution=1e-5):
        food, cells = x
        growth = 1e-4 * food / (2e-6 + food)
        return jnp.array(
            [dilution * (1e-5 - food) - growth * cells / 1e13, (growth - dilution) * cells]
        )

    follows_scipy(chemostat, [1e-5, 1e3], 3e5)
    alive, washed_out = la.stability(chemostat).equilibria
    food = 2e-6 / 9
    np.testing.assert_allclose(alive.state, [food, 1e13 * (1e-5 - food)])
    assert alive.stable and not washed_out.stable and not washed_out.neutral
    assert points(chemostat, "dilution", (1e-5, 2e-4)) == [("transcritical", 1e-4 / 1.2)]


def test_the_spruce_budworm():
    budworm = lambda x, r=0.5: r * x * (1 - x / 10) - x**2 / (1 + x**2)
    tangents = sorted(x for x in np.roots([2, -10, 0, 10]).real if x > 0)
    folds = sorted(2 * x**3 / (1 + x**2) ** 2 for x in tangents)
    assert points(budworm, "r", (0.2, 0.8), continuous=True) == [("fold", r) for r in folds]
    verdicts = [point.stable for point in la.stability(budworm, continuous=True).equilibria]
    assert verdicts == [True, False, True, False]


def test_a_closed_epidemic_on_a_lattice():
    def sis(x, beta=0.6, recovery=0.2):
        s, i = x
        change = beta * s * jnp.where(s + i > 0, i / (s + i), 0) - recovery * i
        return jnp.array([s - change, i + change])

    system, start = la.Metapopulation(sis, la.Lattice(4), (0.5, 0.2)), np.zeros((2, 4, 4))
    start[:, 0, 0] = 470, 10
    endemic = la.stability(system, start=start).equilibria[0]
    assert endemic.stable and endemic.state == pytest.approx([10, 20])
    patchy = la.with_parameters(system, beta=np.linspace(0.4, 0.8, 16).reshape(4, 4))
    uneven = la.stability(patchy, start=start).equilibria[0]
    np.testing.assert_allclose(uneven.state, la.simulate(patchy, start, 3000).final, rtol=1e-6)
    assert uneven.stable
    seen = la.simulate(system, start, 8).totals
    guess = la.with_parameters(system, beta=0.4)
    fitted = la.fit(guess, seen, ["beta"], start=start, guesses=2, steps=30)
    assert fitted.parameters["beta"] == pytest.approx(0.6)
