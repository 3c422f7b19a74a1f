import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq, newton

import lattice_agg as la

slow = pytest.mark.slow
MOVES, DEATHS = np.array([[-2.0, 1], [2, -1]]), np.diag([-0.3, -0.5])
REFERENCE = {
    0.1: ([5.9778357, 6.9267066, 19.3477679], 0.133237852),
    0.01: ([5.9671518, 6.8424393, 18.7247587], 0.130783651),
    None: ([5.9659730, 6.8326362, 18.6566139], 0.130512295),
}


def births(s, late=0.45):
    return [[1.2 * (1 <= s <= 2), 0], [0, late * s * math.exp(-s)]]


def with_kernel(kernel, max_delay=20.0, eps=0.1, **options):
    return la.SlowFastDelay(MOVES, DEATHS, kernel=kernel, max_delay=max_delay, eps=eps, **options)


def one_site(kernel, max_delay, death=0.0, **options):
    return la.SlowFastDelay([[0]], [[-death]], kernel=kernel, max_delay=max_delay, **options)


@pytest.mark.parametrize("eps", [None, *(pytest.param(e, marks=slow) for e in (0.1, 0.01))])
def test_the_reference_runs_and_roots(eps):
    model = with_kernel(births, eps=eps) if eps else la.aggregate(with_kernel(births))
    totals, root = REFERENCE[eps]
    assert la.simulate(model, [3, 1], times=[1, 2, 10]).totals[:, 0] == pytest.approx(totals, 1e-6)
    assert model.growth_rate() == pytest.approx(root, abs=1e-8)


@slow
def test_a_settled_history_and_mean_delays_are_other_models():
    reduced = la.aggregate(with_kernel(births))
    assert la.simulate(reduced, [4], times=[1]).final == pytest.approx([4.8732317], rel=1e-6)
    means = la.SlowFastDelay(MOVES, DEATHS, {1.5: np.diag([1.2, 0]), 2: np.diag([0, 0.45])})
    assert la.aggregate(means).growth_rate() == pytest.approx(0.128526740, abs=1e-8)
    assert reduced.growth_rate() - 0.128526740 > 1e-3


@slow
def test_the_error_is_of_first_order(command):
    found = command.json("compare --model spread-maturation --duration 3 --eps 0.02,0.005")
    assert found["slope"] == pytest.approx(1, abs=0.03)
    assert found["settings"]["delay_kernel"] == "maturing"


def test_jumps_anywhere_against_the_closed_transform():
    for begin, width, mass, death in np.random.default_rng(0).uniform(0.1, 2, (3, 4)):
        end = begin + width
        model = one_site(lambda s, a=begin, b=end, c=mass: c * (a < s) * (s < b), 7.0, death)
        excess = lambda z, a=begin, b=end, c=mass, d=death: (
            c * (np.exp(-z * a) - np.exp(-z * b)) / z - d - z
        )
        assert model.pieces().jumps() == pytest.approx([begin, end], abs=1e-7)
        assert model.growth_rate() == pytest.approx(brentq(excess, -3, 4), abs=1e-9)


@slow
def test_an_exponential_kernel_is_one_more_ode_whatever_the_history():
    mixing = np.array([[0.2, 0.9], [-0.4, 0.1]])
    history = lambda t: [2 + math.cos(3 * t), 1.0 * (t > -0.7)]
    weighted = lambda s, i: 2 * math.exp(-2 * s) * history(-s)[i]
    stock = [quad(weighted, 0, 15, (i,), points=[0.7], limit=200)[0] for i in range(2)]
    chain = np.block([[MOVES / 0.05 + DEATHS, mixing], [2 * np.eye(2), -2 * np.eye(2)]])
    model = with_kernel(lambda s: 2 * jnp.exp(-2 * s) * mixing, 15.0, eps=0.05)
    exact = [(expm(t * chain) @ [*history(0), *stock])[:2] for t in (0.01, 0.9, 4)]
    run = la.simulate(model, history, times=[0.01, 0.9, 4])
    assert run.snapshots == pytest.approx(np.array(exact), rel=1e-6)
    assert model.growth_rate() == pytest.approx(np.linalg.eigvals(chain).real.max(), abs=1e-8)


@slow
def test_oscillating_roots_and_a_singular_kernel():
    damped = one_site(lambda s: -0.1 * s * np.exp(-s), 60.0, death=0.4)
    roots = np.roots(np.polyadd(np.polymul([1, 0.4], [1, 2, 1]), [0.1]))
    assert damped.growth_rate() == pytest.approx(roots.real.max(), abs=1e-8)
    lagged = one_site(lambda s: -3.0 * (1 < s < 1.7), 20.0)
    root = newton(lambda z: z**2 + 3 * (np.exp(-z) - np.exp(-1.7 * z)), 0.3 + 1.3j)
    assert lagged.growth_rate() == pytest.approx(root.real, abs=1e-8)
    peaked = one_site(lambda s: math.exp(-s) / math.sqrt(math.pi * s), 30.0)
    root = brentq(lambda z: (1 + z) ** -0.5 - z, 0, 1)
    assert peaked.growth_rate() == pytest.approx(root, abs=1e-8)


@slow
def test_point_delays_beside_a_kernel():
    both = one_site(lambda s: 0.5 * (s < 2), 2.0, delayed={0.7: [[0.4]]})
    root = brentq(lambda z: 0.5 * (1 - np.exp(-2 * z)) / z + 0.4 * np.exp(-0.7 * z) - z, 0.1, 2)
    assert both.growth_rate() == pytest.approx(root, abs=1e-9)
    run = la.simulate(both, lambda t: [np.exp(root * t)], times=[0.5, 3])
    assert run.totals[:, 0] == pytest.approx(np.exp(root * run.times), rel=1e-6)


def test_a_cut_that_matters_is_told():
    with pytest.warns(UserWarning, match="cuts off at least 4%"):  # 6 exp(-5)
        cut = with_kernel(births, 5.0)
    assert la.aggregate(cut).conditions()[-1].margin == pytest.approx(-6 * np.exp(-5), rel=1e-3)
    with pytest.warns(UserWarning, match="distant past"):
        one_site(lambda s: 0.01 * np.exp(-s), 15.0, death=0.5).growth_rate()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": births}, "needs max_delay"),
        ({"kernel": births, "max_delay": np.inf}, "needs max_delay"),
        ({"delayed": {1: DEATHS}, "max_delay": 2}, "belongs to a kernel"),
        ({"delayed": births}, "give kernel="),
        ({"kernel": lambda s: [s, s], "max_delay": 2}, "shape"),
        ({"kernel": lambda s: np.sqrt(1 - s) * DEATHS, "max_delay": 2}, "finite"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(la.InputError, match=message):
        la.SlowFastDelay(MOVES, DEATHS, **options)


def test_the_identity_covers_the_kernel():
    scaled = lambda c, max_delay=3.0: one_site(lambda s: c * (s < 1), max_delay).identity()
    assert scaled(1.0) == scaled(1.0)
    assert len({scaled(1.0), scaled(2.0), scaled(1.0, 4.0)}) == 3
    assert with_kernel(births).describe()["parameters"]["late"] == 0.45


@slow
def test_gradients_work_or_are_refused():
    system = la.models.build("spread-maturation")
    rate = lambda **values: la.with_parameters(system, **values).growth_rate()
    with jax.enable_x64(True):
        slope = float(jax.jit(jax.grad(lambda eps: rate(eps=eps)))(0.1))
        with pytest.raises(la.InputError, match="kernel"):
            jax.grad(lambda value: rate(rate=value))(1.0)
        with pytest.raises(la.InputError, match="kernel"):
            jax.grad(lambda x: la.simulate(system, x, duration=1).final[0])(jnp.ones(2))
    assert slope == pytest.approx((rate(eps=0.1001) - rate(eps=0.0999)) / 2e-4, rel=1e-6)


def test_the_margins_of_delay_and_age_models():
    _, settles, faster = la.aggregate(la.SlowFastDelay(MOVES, DEATHS, {1: np.eye(2)})).conditions()
    assert (settles.margin, faster.margin) == pytest.approx((3, 1 - 0.1 * 1.5 / 3))
    ages = la.SlowFastAge(lambda a: MOVES * (1 + a), lambda a: 0.2, lambda a: 1.0, 6.4, eps=4)
    _, settles, faster = la.aggregate(ages).conditions()
    assert (settles.margin, faster.margin) == pytest.approx((3.15, 1 - 4 * 1.2 / 3.15))
