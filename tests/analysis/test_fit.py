import jax
import numpy as np
import pytest
from scipy.optimize import least_squares

import lattice_agg as la
from lattice_agg.analysis.fitting.misfit import Misfit
from lattice_agg.systems.dynamics import Dynamics
from tests import reference

RNG = np.random.default_rng


def series(lam, a, length=15):
    rows = [(10.0, 11.0)]
    for _ in range(length):
        n, p = rows[-1]
        rows.append((lam * n * np.exp(-a * p), lam * n * (1 - np.exp(-a * p))))
    return np.array(rows)


@pytest.mark.slow
def test_a_tied_fit_with_gaps_equals_scipys(command, tmp_path):
    observed = (series(2.1, 0.07) * RNG(0).lognormal(0, 0.1, (16, 2))).round(3)
    observed[0], observed[4], observed[9, 1] = (10, 11), np.nan, np.nan
    seen = np.isfinite(observed)
    best = least_squares(
        lambda x: (series(*x) - observed)[seen], [2.1, 0.07], xtol=1e-14, ftol=1e-14
    )
    rows = [f"{t},{p},7,{n}\n" for t, (n, p) in enumerate(observed) if t != 4]
    (tmp_path / "counts.csv").write_text("Generation,Wasps,Other,Flies\n" + "".join(rows))
    result = command.json("fit counts.csv --columns flies,wasps --tie c=lam --plot fit.png")
    np.testing.assert_allclose(
        [result["parameters"][name] for name in ("lam", "a", "c")], best.x[[0, 1, 0]], rtol=1e-6
    )
    assert result["sum_of_squares"] == pytest.approx(2 * best.cost)
    errors = np.sqrt(
        np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / (seen.sum() - 4)
    )
    # SciPy's figure leaves out the residuals' own curvature.
    np.testing.assert_allclose(
        [result["standard_errors"][name] for name in ("lam", "a")], errors, rtol=0.1
    )


@pytest.mark.slow
def test_mobilities_are_recovered_from_noisy_maps():
    habitat = RNG(0).uniform(size=(8, 8)) < 0.9
    space, local = la.Lattice(8, habitat=habitat), la.models.LogisticNicholsonBailey(r=1.5)
    maps = la.simulate(
        la.Metapopulation(local, space, (0.25, 0.7), k=2), "uniform", 8, snapshots=1
    ).snapshots
    maps[1:] *= RNG(1).lognormal(0, 0.05, maps[1:].shape)
    result = la.fit(
        la.Metapopulation(local, space, k=2), maps, ["mobility"], log=True, guesses=4, steps=60
    )
    for estimate, error, truth in zip(
        result.parameters.values(), result.standard_errors.values(), (0.25, 0.7), strict=True
    ):
        assert error < 0.02 and abs(estimate - truth) < 3 * error


@pytest.mark.slow
def test_a_chaotic_series_is_fitted_one_step_ahead_through_the_aggregated_model():
    rows = [(12.0, 4.0)]
    for _ in range(150):
        n, p = rows[-1]
        rows.append((n * np.exp(2.65 * (1 - n / 24.966) - 0.2 * p), n * (1 - np.exp(-0.2 * p))))
    observed = 25 * np.array(rows)
    observed[40, 0] = np.nan
    reduced = la.aggregate(la.Metapopulation(la.models.LogisticNicholsonBailey(c=1), la.Lattice(5)))
    result = la.fit(reduced, observed, {"r": (1, 4), "K": None}, loss="one-step", guesses=4)
    assert result.parameters == pytest.approx({"r": 2.65, "K": 24.966}, rel=1e-6)
    np.testing.assert_allclose(result.model(observed[0]), observed[1], rtol=1e-6)


@pytest.mark.slow
def test_inseparable_parameters_bounds_and_zeros_are_reported():
    model = lambda x, birth=1.0, survival=0.9, crowding=0.01, extra=1.0: (
        birth * survival * x / (1 + crowding * x) + extra
    )
    observed = 50 / (1 + 49 * 1.5 ** -np.arange(20.0)) * RNG(0).lognormal(0, 0.02, 20)
    observed[7] = 0
    with pytest.warns(UserWarning) as caught:
        result = la.fit(
            model,
            observed,
            {"birth": None, "survival": None, "crowding": None, "extra": (0.3, 2)},
            log=True,
            guesses=4,
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert (
        "cannot separate birth, survival:" in said
        and "1 observation(s) of zero" in said
        and "extra ended at a bound" in said
    )
    assert result.standard_errors["birth"] == np.inf and result.standard_errors["crowding"] < 0.01


@pytest.mark.medium
def test_a_long_gradient_does_not_store_every_state():
    def working_bytes(generations):
        system = la.Metapopulation(la.models.LogisticNicholsonBailey(), la.Lattice((6, 7)), k=2)
        misfit = Misfit(
            Dynamics(system),
            np.ones((generations + 1, 2)),
            reference.six_by_seven_start(),
            "trajectory",
            False,
        )
        gradient = jax.jit(jax.grad(lambda r: misfit.total(la.with_parameters(system, r=r))))
        return gradient.lower(2.0).compile().memory_analysis().temp_size_in_bytes

    with jax.enable_x64(True):
        assert working_bytes(2500) < 2500 * 2 * 42 * 8 / 10
