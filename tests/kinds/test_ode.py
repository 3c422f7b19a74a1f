import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lattice_agg as la

REFUGE = la.models.build("refuge")


def close(actual, expected, atol=1e-7):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


@pytest.mark.slow
def test_the_refuge_model_at_both_orders():
    zeroth, first = la.aggregate(REFUGE), la.aggregate(REFUGE, order=1)
    assert zeroth.names == ("n1 + n2", "p") and zeroth.spectral_gap() == pytest.approx(3)
    close(zeroth([5, 4]), [5 / 3, -2], 1e-12)
    close(first([5, 4]), [70 / 27, -8 / 3], 1e-12)
    close(first.expand([5, 4])[0] / 5, 1 / 3 + 0.1 * -10 / 27, 1e-12)
    assert np.abs(first([5, 4]) - [2.0987654, -2.2222222]).min() > 0.4  # as misprinted
    assert jax.vmap(jax.jit(first))(jnp.ones((3, 2))).dtype == np.float32


@pytest.mark.parametrize(
    ("order", "state", "eigenvalues", "at_ten", "real_part_at_small_eps"),
    [
        (
            None,
            (70 / 9, 6),
            (-0.13853093 + 1.70719978j, -32.72293814),
            (7.4983943, 6.9039978),
            -0.0113652,
        ),
        (0, (20 / 3, 5), (1.82574186j,), (4.6656760, 5.1183209), 0),
        (
            1,
            (7.9217487, 6.1295739),
            (-0.16185648 + 1.66292911j,),
            (8.0722632, 6.9394191),
            -0.0114485,
        ),
    ],
)
@pytest.mark.slow
def test_refuge_reference_values(order, state, eigenvalues, at_ten, real_part_at_small_eps):
    model = REFUGE if order is None else la.aggregate(REFUGE, order)
    point = la.stability(model).equilibria[0]
    close([point.state[:-1].sum(), point.state[-1]], state)
    close(point.eigenvalues[::2], eigenvalues)
    assert ("use order 1" in point.verdict) == (order == 0) != point.stable
    close(la.simulate(model, duration=10).totals[-1], at_ten, 1e-6)
    close(
        la.stability(la.with_parameters(model, eps=0.01)).equilibria[0].spectral_abscissa,
        real_part_at_small_eps,
    )


@pytest.mark.parametrize(
    ("order", "errors"),
    [(0, (1.296, 0.6453, 0.3206, 0.1596)), (1, (0.09115, 0.02184, 0.005308, 0.001306))],
)
@pytest.mark.slow
def test_the_error_has_slope_one_more_than_the_order(order, errors):
    result = la.compare(REFUGE, order=order)
    np.testing.assert_allclose(result.error, errors, rtol=1e-2)
    assert result.slope == pytest.approx(order + 1, abs=0.1)


@pytest.mark.slow
def test_an_initial_layer_brings_order_one_back_to_slope_one():
    assert la.compare(REFUGE, [5, 0, 4], order=1).slope == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_tiny_eps_is_integrated_implicitly():
    totals = la.simulate(la.with_parameters(REFUGE, eps=1e-8), duration=10).totals[-1]
    close(totals, (4.6656760, 5.1183209), 2e-6)


def michaelis_menten(eps):
    def binding(x, on=2.0, off=1.0):
        substrate, enzyme, complex_, _ = x
        return (on * substrate * enzyme - off * complex_) * jnp.array([-1, -1, 1, 0])

    return la.SlowFastODE(
        binding, lambda x: 0.7 * x[2] * jnp.array([0, 1, -1, 1]), eps, state=[3, 1, 0, 0]
    )


@pytest.mark.slow
def test_michaelis_menten_works_unchanged():
    reduced = la.aggregate(michaelis_menten(0.01))
    np.testing.assert_array_equal(reduced.U, [[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    for substrate, enzyme in [(3, 1), (1e-6, 50), (400, 0.01)]:
        b = substrate + enzyme + 0.5
        bound = 2 * substrate * enzyme / (b + np.sqrt(b * b - 4 * substrate * enzyme))
        np.testing.assert_allclose(
            reduced([substrate, enzyme, 0])[::2], [-0.7 * bound, 0.7 * bound], rtol=1e-10
        )
    np.testing.assert_allclose(la.simulate(reduced, duration=3000).final, [0, 1, 3], atol=1e-7)
    for order in (0, 1):
        assert la.compare(michaelis_menten(0.01), order=order).slope == pytest.approx(
            order + 1, abs=0.1
        )


@pytest.mark.slow
def test_a_nonlinear_total():
    """The fast part turns the state to the angle 0.5 and keeps r^2, so R' = -2 R (1 + sin^2)."""
    turn = lambda x: (0.5 - jnp.arctan2(x[1], x[0])) * jnp.array([-x[1], x[0]])
    system = la.SlowFastODE(turn, -np.diag([1, 2]), state=[1, 1], totals=lambda x: (x**2).sum())
    close(la.aggregate(system)([9]), [-18 * (1 + np.sin(0.5) ** 2)], 1e-11)
    assert la.compare(system, order=1, duration=2, eps=[0.004, 0.002]).slope == pytest.approx(
        2, abs=0.1
    )


@pytest.mark.parametrize(
    ("fast", "state"),
    [
        (lambda x: jnp.array([x[1], (1 - x[0] ** 2) * x[1] - x[0], 0]), [0.5, 0.1, 1]),
        (lambda x: x * (jnp.roll(x, 1) - jnp.roll(x, -1)), [1, 2, 3]),
    ],
    ids=["van der Pol", "rock paper scissors"],
)
def test_a_fast_part_that_cycles_is_refused(fast, state):
    with pytest.raises(la.AggregationError, match="cycle"):
        la.aggregate(la.SlowFastODE(fast, lambda x: -x, state=state))


@pytest.mark.slow
def test_a_fast_hopf_point_on_the_way_is_refused():
    fast = lambda x: jnp.array([-x[2] * x[0] - x[1], x[0] - x[2] * x[1], 0])
    system = la.SlowFastODE(fast, lambda x: 0 * x - np.eye(3)[-1], state=[0.1, 0.1, 0.77])
    with pytest.raises(la.AggregationError, match=r"Hopf point at time 0\.77.*average=True"):
        la.simulate(la.aggregate(system), duration=2)


@pytest.mark.slow
def test_a_branch_that_runs_into_another_goes_on_without_a_jump():
    fast = lambda x: jnp.array([x[0] * (x[1] - x[0]), 0])
    system = la.SlowFastODE(fast, lambda x: jnp.array([0, -1.0]), state=[0.9, 0.9], signed=True)
    run = la.simulate(la.aggregate(system), duration=2)
    assert run.status == "ok" and not run.jumps
    close(run.to_dataset()["fast_state"][:, 0], np.maximum(0.9 - run.times, 0))


@pytest.mark.medium
def test_variables_that_change_sign_are_not_logged():
    system = la.SlowFastODE(np.zeros((2, 2)), [[0, 1], [-1, -0.1]], state=[1, 1])
    exact = solve_ivp(
        lambda _, x: [x[1], -x[0] - 0.1 * x[1]], (0, 9), [1, 1], rtol=1e-11, atol=1e-12
    )
    close(la.simulate(system, duration=9).final, exact.y[:, -1])


@pytest.mark.medium
def test_a_solution_that_blows_up_is_no_answer():
    with pytest.raises(la.ConvergenceError, match="stalled after time"):
        la.simulate(
            la.SlowFastODE([[0]], lambda x: x**2, state=[1]), duration=2, stiff=True, log=False
        )
