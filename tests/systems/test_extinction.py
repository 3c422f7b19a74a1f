"""Times to extinction, against a branching process and SciPy."""

import numpy as np
import pytest
import scipy.stats

import lattice_agg as la
from lattice_agg.systems.extinction import extinction_of


def lasting(times, generations):
    return 1.0 * (np.arange(generations + 1) < np.array(times)[:, None])[..., None]


@pytest.mark.slow
def test_a_branching_process_dies_out_as_its_generating_function_says(tmp_path):
    system = la.Metapopulation(lambda n: 0.9 * n, la.Network.ring(3), 0.5, individuals=True)
    run = la.simulate(system, np.array([[4.0, 0, 1]]), 20, members=3000)
    gone = [0.0]  # the chance that one individual's line has ended
    for _ in range(20):
        gone.append(np.exp(0.9 * (gone[-1] - 1)))
    alive, ends = 1 - np.array(gone) ** 5, run.extinction
    assert (np.abs(ends.survival[:, 0] - alive) <= 4 * np.sqrt(alive * (1 - alive) / 3000)).all()
    low, high = ends.median_interval[0]
    assert low <= np.argmax(alive <= 0.5) <= high <= low + 2
    assert np.isinf(ends.times[:, 0]).tolist() == (run.totals[:, -1, 0] > 0).tolist()
    run.save(tmp_path / "run.nc")
    np.testing.assert_array_equal(la.load(tmp_path / "run.nc")["extinction_time"], ends.times)


def test_survival_and_its_limits_are_scipys():
    times = np.random.default_rng(0).geometric(0.05, 41)
    ends = extinction_of(lasting(times, 30), ("n",))
    censored = scipy.stats.CensoredData.right_censored(np.minimum(times, 30), times > 30)
    curve = scipy.stats.ecdf(censored).sf.evaluate(np.arange(31))
    np.testing.assert_allclose(ends.survival[:, 0], curve)
    for t in (0, 7, 30):
        limits = scipy.stats.binomtest(int((times > t).sum()), 41).proportion_ci()
        np.testing.assert_allclose(ends.survival_interval[t, 0], limits, atol=1e-9)
    assert ends.median[0] == np.median(times)
    assert tuple(ends.median_interval[0]) == scipy.stats.quantile_test(times).confidence_interval()


def test_members_that_outlive_the_run_give_no_made_up_time():
    ends = extinction_of(lasting([2, 3, 4, 5, *[99] * 6], 10), ("n",))
    assert (ends.extinct[0], ends.median[0], *ends.median_interval[0]) == (4, np.inf, 3, np.inf)
    few = extinction_of(lasting([2, 3, 4], 10), ("n",))
    assert (few.median[0], *few.median_interval[0]) == (3, 0, np.inf)


def test_absence_return_and_explosion():
    totals = np.array([[0, 0, 0, 0], [0, 2, 0, 0], [1, 0, 3, 3], [1, 9, np.inf, np.nan]])
    ends = extinction_of(totals[..., None], ("n",))
    np.testing.assert_array_equal(ends.times[:, 0], [np.nan, 2, 1, np.inf])
    assert (ends.members[0], ends.extinct[0], ends.returned[0]) == (3, 2, 1)
