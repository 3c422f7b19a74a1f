"""`grad`, `jvp`, `vmap` and `jit` through `simulate` and `growth_rate`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la

slow = pytest.mark.slow
SWAP = np.array([[-1.0, 2.0], [1.0, -2.0]])
MIX = np.array([[0.7, 0.2], [0.3, 0.8]])
GROW = np.array([[0.9, 0.4], [0.1, 1.1]])


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def check(output, at, rtol=1e-6, batched=True):
    """Against the untraced value, and its central differences."""
    value, slope = jax.value_and_grad(output)(at)
    np.testing.assert_allclose(value, output(at), rtol)
    np.testing.assert_allclose(slope, (output(at + 1e-4) - output(at - 1e-4)) / 2e-4, 10 * rtol)
    if batched:
        both = jax.jit(jax.vmap(lambda x: jax.jvp(output, (x,), (1.0,))))(jnp.array([at, 1.1 * at]))
        np.testing.assert_allclose(np.array(both)[:, 0], [value, slope], 10 * rtol)


def last(system, *args, **options):
    return la.simulate(system, *args, **options).totals[-1, 0]


def maybe_aggregated(system, aggregated):
    return la.aggregate(system) if aggregated else system


def test_a_map_is_differentiated_in_a_closure_and_in_its_start():
    output = lambda r, x: la.simulate(lambda n: r * n, [x], 3).final[0]
    np.testing.assert_allclose(jax.grad(output, (0, 1))(2.0, 5.0), [60, 8])


def test_the_ambient_precision_is_followed():
    with jax.enable_x64(False):
        assert jax.jit(lambda r: last(lambda n: r * n, [1.0], 3))(2.0).dtype == np.float32


def test_an_untraced_run_inside_grad_stays_a_plain_one():
    def output(x):
        assert la.simulate(lambda n: 2 * n, [1.0], 2).status == "ok"
        return x

    jax.grad(output)(1.0)


@slow
def test_a_forced_slope_has_the_derivatives_of_its_closed_form_even_at_rest():
    def output(a):
        slope = lambda n, *, t: -3 * (n - 1) + a * jnp.cos(t)
        return last(slope, [1.0], duration=40, continuous=True)

    exact = (3 * np.cos(40) + np.sin(40)) / 10
    np.testing.assert_allclose(jax.grad(output)(0.0), exact, 1e-6)


@slow
def test_a_solver_that_fails_gives_nan_for_that_member_alone():
    output = lambda r: last(lambda n: r * n**2, [1.0], duration=2, continuous=True)
    values, slopes = jax.vmap(lambda r: jax.jvp(output, (r,), (1.0,)))(jnp.array([0.25, 1.0]))
    np.testing.assert_allclose([values, slopes], [[2, np.nan], [8, np.nan]], 1e-7)


@slow
@pytest.mark.parametrize("aggregated", [False, True])
def test_an_ode_in_a_fast_rate(aggregated):
    build = lambda m: maybe_aggregated(la.models.build("refuge", m1=m), aggregated)
    output = lambda m: last(build(m), duration=2)
    value, slope = jax.jit(lambda m: jax.jvp(output, (m,), (1.0,)))(2.0)
    differences = (output(2 + 1e-4) - output(2 - 1e-4)) / 2e-4
    np.testing.assert_allclose([value, slope], [output(2.0), differences], 1e-5)


@slow
@pytest.mark.parametrize("aggregated", [False, True])
def test_a_nonlinear_map_in_a_fast_rate(aggregated):
    def fast(n, p=0.3):
        return jnp.array([(1 - p) * n[0] + 0.2 * n[1], p * n[0] + 0.8 * n[1]])

    grow = lambda n: n * jnp.exp(jnp.array([0.5, 1.0]) - n)
    system = maybe_aggregated(la.SlowFastMap(grow, fast, 2, state=[1, 2]), aggregated)
    check(lambda p: last(la.with_parameters(system, p=p), None, 4), 0.3)


@slow
def test_totals_that_depend_on_a_traced_value_are_refused_and_the_states_are_not():
    def run(c):
        fast = lambda n: n + 0.1 * (n[1] - n[0]) * jnp.array([1, -c])
        return la.simulate(la.SlowFastMap(lambda n: n, fast, state=[1, 2]), None, 1)

    with pytest.raises(la.InputError, match="Give the system totals="):
        jax.grad(lambda c: run(c).totals[-1, 0])(1.0)
    np.testing.assert_allclose(jax.grad(lambda c: run(c).final[1])(1.0), -0.1)


@slow
@pytest.mark.parametrize("aggregated", [False, True])
@pytest.mark.parametrize("transition", ["constant", None, [[0.5, 0.5], [0.2, 0.8]]])
def test_matrix_models(aggregated, transition):
    def build(s):
        if transition == "constant":
            return maybe_aggregated(la.SlowFastMatrix([[s, 0.4], [0.1, 1.1]], MIX), aggregated)
        system = la.SlowFastMatrix([s * GROW, GROW.T], MIX, 2, transition=transition)
        return maybe_aggregated(system, aggregated)

    check(lambda s: build(s).growth_rate() + last(build(s), None, 5), 0.9)


@slow
def test_a_growth_rate_needs_only_the_dominant_eigenvalue_to_be_simple():
    def rate(f):
        leslie = jnp.diag(jnp.full(3, 0.5), -1).at[0, 1].set(f)
        return la.SlowFastMatrix(leslie, np.eye(4)).growth_rate()

    np.testing.assert_allclose(jax.value_and_grad(rate)(8.0), [2, 1 / 8])


@slow
def test_a_traced_fast_matrix_is_refused_where_its_blocks_are_unknown():
    mix = lambda p: jnp.array([[1 - p, 0.2], [p, 0.8]])
    output = lambda p: last(la.SlowFastMatrix(GROW, mix(p)), None, 3)
    check(output, 0.3, batched=False)
    with pytest.raises(la.InputError, match="fast is traced by jit or vmap"):
        jax.jit(output)(0.3)
    reduced = la.aggregate(la.SlowFastMatrix(GROW, MIX))
    rate = jax.jit(lambda fast: la.with_parameters(reduced, fast=fast).growth_rate())
    np.testing.assert_allclose([rate(MIX), rate(1.1 * MIX)], [reduced.growth_rate(), np.nan])


@slow
@pytest.mark.parametrize("aggregated", [False, True])
def test_delay_models(aggregated):
    def build(b):
        delayed = {1.0: [[b, 0], [0, 0]], 1.7: [[0, 0], [0, 0.4]]}
        return maybe_aggregated(la.SlowFastDelay(SWAP, -0.3 * np.eye(2), delayed), aggregated)

    history = lambda t: jnp.array([1 + t / 4, 3])
    check(lambda b: build(b).growth_rate() + last(build(b), history, duration=3), 0.8)
    later = lambda r: la.with_parameters(build(0.8), **{"delays[0]": r})
    output = lambda r: later(r).growth_rate() + last(later(r), history, duration=3)
    check(output, 1.1, batched=False)
    with pytest.raises(la.InputError, match="delays set the steps"):
        jax.jit(output)(1.1)


def age_model(b=1.0, m=1.0, mature=2.0):
    return la.SlowFastAge(
        lambda age: jnp.array([[-m, 2], [m, -2]]),
        lambda age: [0.1, 0.3] if age < 5 else [0.4, 0.4],
        lambda age: jnp.where(age > mature, jnp.array([b, 0.5]), 0),
        max_age=8,
    )


@slow
@pytest.mark.parametrize("aggregated", [False, True])
def test_age_models(aggregated):
    def output(x):
        system = maybe_aggregated(age_model(b=x, m=2 * x), aggregated)
        return system.growth_rate() + last(system, [x, 1], times=[4], age_classes=40)

    check(output, 0.8)


@slow
def test_the_age_of_a_jump_is_refused_as_its_derivative_would_be_zero():
    with pytest.raises(la.InputError, match="Smooth the jump"):
        jax.grad(lambda age: age_model(mature=age).growth_rate())(2.0)
