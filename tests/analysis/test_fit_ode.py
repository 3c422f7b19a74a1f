"""Fits in continuous time, against closed forms fitted by SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import lattice_agg as la

slow = pytest.mark.slow
TIMES = np.array([0, 0.5, 1.25, 2, 3.5, 4, 6, 7.5, 10])


def logistic(n, r=0.5, K=30.0):
    return r * n * (1 - n / K)


def solution(t, r, K, start=2.0):
    return K / (1 + (K / start - 1) * np.exp(-r * t))


COUNTS = solution(TIMES, 0.9, 50) + np.append(0, np.random.default_rng(0).normal(0, 0.3, 8))


@slow
@pytest.mark.parametrize("loss", ["trajectory", "one-step"])
def test_estimates_and_errors_equal_those_of_the_closed_form(loss, tmp_path):
    result = la.fit(logistic, COUNTS, continuous=True, times=1990 + TIMES, loss=loss, guesses=4)
    gaps, starts = (TIMES[1:], 2.0) if loss == "trajectory" else (np.diff(TIMES), COUNTS[:-1])
    curve = lambda t, r, K: solution(t, r, K, starts)
    best, covariance = scipy.optimize.curve_fit(curve, gaps, COUNTS[1:], (1, 40))
    np.testing.assert_allclose([result.parameters[name] for name in "rK"], best, 1e-6)
    np.testing.assert_allclose(
        [result.standard_errors[name] for name in "rK"], covariance.diagonal() ** 0.5, 0.03
    )
    result.save(tmp_path / "fit.nc")
    axes = la.plot.draw(tmp_path / "fit.nc").axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), 1990 + TIMES)


@slow
def test_a_slope_gets_the_times_as_they_are():
    slope = lambda n, *, t, a=1.0: a * jnp.cos(t) * n
    exact = np.exp(0.4 * (np.sin(3 + TIMES) - np.sin(3)))
    result = la.fit(slope, exact, continuous=True, times=3 + TIMES, guesses=2)
    assert result.parameters["a"] == pytest.approx(0.4, 1e-6)


@slow
def test_a_map_gets_the_generation():
    exact = np.exp(0.1 * np.cumsum([0, 0, 1, 2, 3, 4]))
    result = la.fit(lambda n, *, t, a=0.3: n * jnp.exp(a * t), exact, guesses=2)
    assert result.parameters["a"] == pytest.approx(0.1, 1e-6)


@slow
@pytest.mark.parametrize("aggregated", [False, True])
def test_the_totals_of_a_slow_fast_ode(aggregated):
    system = la.SlowFastODE([[-1, 2], [1, -2]], logistic, state=[1, 1])
    system = la.aggregate(system) if aggregated else system
    totals = la.simulate(la.with_parameters(system, r=0.8), times=np.arange(7)).totals
    result = la.fit(system, totals, ["r"], start=None if aggregated else [1, 1], guesses=2)
    assert result.parameters["r"] == pytest.approx(0.8, 1e-6)
    assert result.species == ("x1 + x2",) and "none given" in result.settings["times"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (logistic, {"times": TIMES}, "add continuous=True"),
        (logistic, {"times": TIMES[::-1], "continuous": True}, "9 increasing numbers"),
        (lambda n, *, key, r=1.0: r * n, {}, "without chance"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(la.InputError, match=message):
        la.fit(model, COUNTS, **options)


@slow
def test_the_command_fits_in_the_unit_of_the_file(command, tmp_path):
    (tmp_path / "m.py").write_text("def slope(n, r=0.1):\n    return r * n\n")
    rows = "".join(f"{day},{np.exp(0.03 * day)}\n" for day in (0, 7, 21, 28, 49))
    (tmp_path / "counts.csv").write_text("day,count\n" + rows)
    text = command.text("fit counts.csv --model m.py:slope --continuous --guesses 2 --plot f.png")
    assert "0.03 " in text and "per unit of time: day" in text
