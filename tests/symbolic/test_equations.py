"""Against the hand formulas of Auger et al. (2008), and of textbook kinetics and epidemics."""

import functools
import importlib.util
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp

import lattice_agg as la
from lattice_agg.symbolic.result import FormulaError

slow = pytest.mark.slow
N, P, n, p = sp.symbols("N P n p")


def same(found, expected):
    """Exactly, at random rational points."""
    random = np.random.default_rng(0)
    symbols = sorted(found.free_symbols | expected.free_symbols, key=str)
    points = [{s: sp.Rational(int(random.integers(1, 999)), 97) for s in symbols} for _ in range(3)]
    return all(abs((found - expected).xreplace(point).evalf(40)) < 1e-25 for point in points)


def reduced(name, order=0, **values):
    return la.aggregate(la.models.build(name, **values), order)


def holling(x, r=2.0, K=10.0):
    return r * x / (1 + x / K)


def demography(x, r=1.0, d=0.3):
    return jnp.array([r * x[0], -d * x[1]])


def test_a_lattice_divides_a_and_multiplies_K_by_its_cells():
    system = la.Metapopulation(la.models.build("logistic-nicholson-bailey"), la.Lattice(10))
    found = la.aggregate(system).equations(names=["N", "P"])
    r, K, a, c, A = sp.symbols("r K a c A")
    assert found == {
        "N": N * sp.exp(r * (1 - N / (K * A**2)) - a / A**2 * P),
        "P": c * N * (1 - sp.exp(-a / A**2 * P)),
    }
    assert found.parameters == {"r": 2.6, "K": 50, "a": 0.2, "c": 0.4, "A": 10}
    assert found.closed and found.fast_equilibrium["hosts in each cell"] == N / A**2
    assert str(found).splitlines()[1] == "P(t+1) = N*c*(1 - exp(-P*a/A**2))"
    assert r"\frac{N}{A^{2}\,K}" in found.latex()
    assert found._repr_latex_().startswith(r"$$\begin{aligned}")
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_matrix_has_the_published_fractions():
    young, old = sp.Symbol("n11 + n12"), sp.Symbol("n21 + n22")
    found = reduced("two-patch-leslie").equations()
    assert list(found.values()) == [7 * young / 22 + 34 * old / 13, 61 * young / 110]
    assert str(found).endswith("(n21 + n22)(t+1) = 61*(n11 + n12)/110")


def test_refusals_name_their_cause(monkeypatch):
    model = reduced("two-patch-leslie")
    for options in ({"names": ["a", "a"]}, {"time_limit": 0}, {"fixed": ["f"]}, {"names": 3}):
        with pytest.raises(la.InputError):
            model.equations(**options)
    noisy = la.Metapopulation(holling, la.Lattice(3), noise=la.Noise(0.1))
    with pytest.raises(FormulaError, match="noise"):
        la.aggregate(noisy).equations()
    with pytest.raises(FormulaError, match="AggregatedDelay has no formula"):
        reduced("juvenile-adult").equations()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(FormulaError, match="pip install sympy"):
        model.equations()


@slow
def test_a_cycling_matrix_and_seasons_in_fast_time():
    a, b, eps = sp.symbols("a b eps")
    swap = lambda k: la.SlowFastMatrix(np.diag([2, 0.5]), [[0, 1], [1, 0]], k)
    odd, even = (la.aggregate(swap(k)).equations(names=["a", "b"]) for k in (5, 6))
    assert (odd, even) == ({"a": 2 * b, "b": a / 2}, {"a": 2 * a, "b": b / 2})
    assert any("k = 1 modulo 2" in note for note in odd.notes)
    seasons = [np.diag([1, 2.0]), np.diag([0.5, 0.2])]
    system = la.SlowFastMatrix(seasons, [[0.5, 0.25], [0.5, 0.75]], eps=0.1)
    found = la.aggregate(system).equations(names=["a"])["a"]
    assert same(found.subs({"t": 4}), a + eps * a * 2 / 3)
    assert same(found.subs({"t": 7}), a - eps * a * 7 / 10)


@slow
def test_the_refuge_to_first_order():
    found = reduced("refuge", 1).equations(names=["n", "p"])
    m1, m2, r1, r2, a, b, d, eps = sp.symbols("m1 m2 r1 r2 a b d eps")
    u = m2 / (m1 + m2)
    w1 = u * (1 - u) * (r1 - r2 - a * p) / (m1 + m2)
    prey = n * (r1 * u + r2 * (1 - u) - a * u * p) + eps * n * w1 * (r1 - r2 - a * p)
    assert same(found["n"], prey)
    assert same(found["p"], p * (b * u * n - d) + eps * b * n * p * w1)
    assert found.fast_equilibrium["n1"] == u * n
    assert float(found["n"].subs(found.parameters | {"n": 5, "p": 4})) == pytest.approx(70 / 27)


@slow
def test_predators_that_follow_their_prey():
    found = reduced("predators-follow").equations(names=["n", "p"])
    k12, k21, k0, k, Kp = sp.symbols("k12 k21 k0 k Kp")
    r, a, b, mu = (sp.symbols(f"{name}1:3") for name in ("r", "a", "b", "mu"))
    v = [k12 / (k12 + k21), k21 / (k12 + k21)]
    h = [(k0 + k * share * n) / (2 * k0 + k * n) for share in v]
    growth = sum(r[i] * v[i] * (1 - v[i] * n / Kp) - a[i] * v[i] * h[i] * p for i in (0, 1))
    assert same(found["n"], n * growth)
    assert same(found["p"], p * sum(h[i] * (b[i] * v[i] * n - mu[i]) for i in (0, 1)))


@slow
def test_prey_that_flee():
    found = reduced("prey-flee").equations(names=["n", "p"])
    alpha0, alpha, beta, m12, m21 = sp.symbols("alpha0 alpha beta m12 m21")
    r, a, b, mu = (sp.symbols(f"{name}1:3") for name in ("r", "a", "b", "mu"))
    h = [m12 / (m12 + m21), m21 / (m12 + m21)]
    v1 = (alpha0 + beta * h[1] * p) / (2 * alpha0 + (alpha * h[0] + beta * h[1]) * p)
    v = [v1, 1 - v1]
    assert same(found["n"], n * sum(v[i] * (r[i] - a[i] * h[i] * p) for i in (0, 1)))
    assert same(found["p"], p * sum(h[i] * (n * b[i] * v[i] - mu[i]) for i in (0, 1)))


@slow
def test_michaelis_menten_from_mass_action():
    def enzyme(x, on=2.0, off=1.0, cat=0.5):
        bound = on * x[0] * x[1] - (off + cat) * x[2]
        return jnp.array([0, -bound, bound])

    def substrate(x, on=2.0, off=1.0):
        return jnp.array([off * x[2] - on * x[0] * x[1], 0, 0])

    system = la.SlowFastODE(enzyme, substrate, state=[3, 1, 0.5], names=["S", "E", "C"])
    found = la.aggregate(system).equations(names=["S", "E"])
    S, E, on, off, cat = sp.symbols("S E on off cat")
    assert same(found["S"], -cat * E * S / ((off + cat) / on + S))
    assert found["E"] == 0


@slow
def test_a_map_takes_the_root_that_attracts():
    def crowding(x, alpha=0.05, m=0.3):
        return x + jnp.array([1, -1]) * (m * x[1] - alpha * x[0] ** 2)

    system = la.SlowFastMap(lambda x, m=2.0: jnp.array([m, 1 / 3]) * x, crowding, state=[2, 2])
    found = la.aggregate(system).equations(names=["N"])
    alpha, m, growth = sp.symbols("alpha m_fast m_slow")
    first = (-m + sp.sqrt(m**2 + 4 * alpha * m * N)) / (2 * alpha)
    assert same(found["N"], growth * first + (N - first) / 3)


@slow
def test_an_epidemic_has_a_case_on_each_side_of_its_threshold():
    def infection(x, beta=1.0, gamma=2.0):
        return jnp.array([-1, 1]) * (beta * x[0] - gamma) * x[1]

    system = la.SlowFastODE(infection, demography, state=[3, 1], names=["S", "I"])
    found = la.aggregate(system).equations(names=["N"])
    slope = found["N"].subs({"beta": 1, "gamma": 2})
    r, d = sp.symbols("r d")
    assert same(slope.subs({"N": 1}), r) and same(slope.subs({"N": 5}), 2 * r - 3 * d)


@slow
def test_the_time_limit_holds_off_the_main_thread_and_leaves_implicit_equations():
    def crowding(x, m=1.0):
        return jnp.array([1, -1]) * (x[1] - m * x[0] ** 2)

    model = la.aggregate(la.SlowFastODE(crowding, demography, state=[2, 4]), order=1)
    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(model.equations, names=["N"], time_limit=0.01).result()
    assert not found.closed and any("limit of 0.01 s" in note for note in found.notes)
    assert "No closed form" in str(found) and "0 &=" in found.latex()
    given, unknowns = found.parameters | {"N": 6}, sp.symbols(found.unknowns)
    constraints = [constraint.subs(given) for constraint in found.constraints]
    root = sp.nsolve(constraints, unknowns, [2.2] * len(unknowns))
    slope = found["N"].subs(given).subs(dict(zip(unknowns, root, strict=True)))
    assert float(slope) == pytest.approx(model([6.0])[0], rel=1e-9)


@slow
def test_work_that_never_ends_is_stopped():
    from lattice_agg.symbolic.worker import within

    began = time.monotonic()
    assert within(1, map, time.sleep, [1e3]) == ([], "the time limit of 1 s was reached")
    assert time.monotonic() - began < 5


@slow
def test_names_that_mean_something_to_sympy_or_are_taken():
    def local(x, *, t, S=0.5, N=2.0, I=3.0, E=0.25, gamma=4.0, A=1.5):  # noqa: E741
        return jnp.array([S * x[0] + N * x[1] / (I + x[0]), E * gamma * x[0] + A * t * x[1]])

    system = la.Metapopulation(local, la.Lattice((2, 3)), (1 / 2, 1 / 2), names=["N", "5% old"])
    found = la.aggregate(system).equations(fixed=["cells"])
    values = found.parameters | {"N": 6, "5% old": 12, "t": 2}
    assert [float(e.subs(values)) for e in found.values()] == pytest.approx([9, 42])
    assert found.parameters["N_parameter"] == 2 and r"\text{5}\%\text{ old}" in found.latex()


@slow
def test_cells_that_differ_are_summed():
    capacity, drift = np.random.default_rng(0).uniform(1, 2, (2, 3, 3))
    system = la.Metapopulation(functools.partial(holling, K=capacity), la.Lattice(3, drift=drift))
    found = la.aggregate(system).equations(names=["N"])
    entries = {
        sp.IndexedBase(name)[i]: value
        for name, values in found.per_cell.items()
        for i, value in enumerate(values)
    }
    settled = 20 * np.exp(drift) / np.exp(drift).sum()
    total = found["N"].doit().subs(entries).subs({"N": 20, "r": 2})
    assert float(total) == pytest.approx(holling(settled, K=capacity).sum())


@slow
def test_losses_act_before_or_after_growth():
    strip = la.Lattice((1, 2), "absorbing", kernel=[[1, 0, 1]])
    r, K, s = sp.symbols("r K survival")
    for order, expected in [
        ("disperse-first", 2 * holling(s * N / 2, r, K)),
        ("grow-first", 2 * s * holling(N / 2, r, K)),
    ]:
        found = la.aggregate(la.Metapopulation(holling, strip, 0.5, 2, order)).equations(names="N")
        assert same(found["N"], expected) and found.parameters["survival"] == pytest.approx(9 / 16)


@slow
def test_a_formula_that_differs_from_the_numerical_model_is_withheld():
    rounded = lambda x: 2 * jnp.exp(jnp.log(x).astype("float16"))
    with pytest.raises(FormulaError, match="does not agree"):
        la.aggregate(la.Metapopulation(rounded, la.Lattice(2), [0.5])).equations()
