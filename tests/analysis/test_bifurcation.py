"""Normal forms, whose answers are known exactly."""

import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la


def found(*args, **options):
    return [
        (point.kind, pytest.approx(point.parameter, abs=1e-8))
        for point in la.bifurcation(*args, **options).points
    ]


def hopf(x, mu=0.25, cubic=-1.0):
    return jnp.array([[mu, -2], [2, mu]]) @ x + cubic * (x @ x) * x


def cusp(x, a=0.0, b=1.0):
    return a + b * x - x**3


def test_the_logistic_map():
    assert found(lambda x, r=2.0: r * x * (1 - x), "r", (0.5, 3.5)) == [
        ("transcritical", 1),
        ("flip", 3),
    ]


@pytest.mark.medium
def test_both_folds_of_an_s_shaped_branch():
    edge = 2 / 27**0.5
    assert found(cusp, "a", (-1, 1), box=[(-2, 2)], continuous=True) == [
        ("fold", -edge),
        ("fold", edge),
    ]


@pytest.mark.medium
def test_a_closed_branch():
    circle = lambda x, a=0.0: 1 - a**2 - (x - 3) ** 2
    assert found(circle, "a", (-2, 2), continuous=True) == [("fold", -1), ("fold", 1)]


def test_a_saddle_whose_eigenvalues_balance_is_no_hopf_point():
    assert (
        found(lambda x, a=1.0: jnp.array([a, -1]) * (x - 1), "a", (0.5, 2), continuous=True) == []
    )


@pytest.mark.medium
@pytest.mark.parametrize(
    ("cubic", "word"), [(-1.0, "supercritical"), (0.5, "subcritical"), (0.0, "degenerate")]
)
def test_the_first_lyapunov_coefficient(cubic, word):
    model = lambda x, mu=0.25: hopf(x, mu, cubic)
    (point,) = la.bifurcation(model, "mu", (-1, 1), box=[(-1, 1)] * 2, continuous=True).points
    assert (point.kind, point.criticality) == ("hopf", word)
    np.testing.assert_allclose(
        [point.parameter, point.frequency, point.lyapunov_coefficient], [0, 2, cubic], atol=1e-9
    )


@pytest.mark.slow
def test_cycles_have_the_exact_radius_period_and_multiplier():
    cycles = la.bifurcation(
        hopf, "mu", (-1, 1), box=[(-1, 1)] * 2, continuous=True, cycles=3
    ).cycles
    assert len(cycles) == 3
    for mu, cycle in cycles.items():
        expected = [np.pi, mu**0.5, -(mu**0.5), np.exp(-2 * mu * np.pi)]
        np.testing.assert_allclose(
            [cycle.period, cycle.maximum[0], cycle.minimum[1], cycle.multipliers[0].real],
            expected,
            rtol=1e-6,
        )


@pytest.mark.slow
def test_a_focus_is_not_passed_off_as_a_cycle():
    with pytest.raises(la.ConvergenceError, match="cycle"):
        la.analysis.limit_cycle(lambda x: hopf(x, -0.05), [0.5, 0])


@pytest.mark.slow
def test_the_fold_curve_of_a_cusp():
    curves = la.analysis.bifurcation_curves(
        cusp, {"b": (0.5, 2), "a": (-2, 2)}, "fold", box=[(-3, 3)], continuous=True
    ).curves
    assert len(curves) == 2
    b, a = np.concatenate(curves).T
    np.testing.assert_allclose(27 * a**2, 4 * b**3, rtol=1e-8)
