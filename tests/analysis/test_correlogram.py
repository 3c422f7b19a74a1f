"""Synchrony against distance, against Moran's theorem and plain NumPy."""

import dataclasses

import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.analysis import spatial_synchrony

HOLED = np.arange(30).reshape(5, 6) % 7 != 3
PLACES = np.random.default_rng(0).uniform(0, 10, (12, 2))


def straight(places, torus=np.inf):
    apart = np.abs(places[:, None] - places)
    return np.linalg.norm(np.minimum(apart, np.array(torus) - apart), axis=2)


def on_the_equator(degrees):
    return np.radians(np.abs(degrees[:, None] - degrees)) * 6371.0088


def holding(space, series, **options):
    """A run whose snapshots are these ([members,] times, cells), with nothing to compile."""
    system = la.Metapopulation(la.models.build("noisy-gompertz"), space, **options)
    start = np.ones((*series.shape[:-2], 1, *space.shape)) * space.habitat
    frames = np.zeros((*series.shape[:-1], 1, *space.shape))
    frames[..., 0, space.habitat.nonzero()[0], *space.habitat.nonzero()[1:]] = series
    run = la.simulate(system, start, 0)
    return dataclasses.replace(run, snapshots=frames, snapshot_times=np.arange(series.shape[-2]))


def gompertz(rng, distances, steps):
    noise = rng.normal(size=(steps, len(distances))) @ np.linalg.cholesky(np.exp(-distances / 2)).T
    for t in range(1, steps):
        noise[t] += 0.6 * noise[t - 1]
    return np.exp(0.3 * noise)


def by_class(values, distances, edges):
    pairs = np.triu_indices(len(distances), 1)
    classes = np.searchsorted(edges + 1e-7, distances[pairs])
    return [values[pairs][classes == index] for index in range(len(edges))]


@pytest.mark.parametrize(
    ("space", "distances", "unit"),
    [
        (la.Lattice((5, 6), habitat=HOLED), straight(np.argwhere(HOLED)), "cells"),
        (
            la.Lattice((5, 6), boundary="periodic"),
            straight(np.argwhere(np.ones((5, 6))), (5, 6)),
            "cells",
        ),
        (la.Network.ring(9), straight(np.arange(9)[:, None], 9), "links"),
        (la.Network(np.ones((12, 12)), positions=PLACES), straight(PLACES), "map units"),
        (
            la.Network(np.ones((12, 12)), positions=PLACES * [1, 0], degrees=True),
            on_the_equator(PLACES[:, 0]),
            "km",
        ),
    ],
)
@pytest.mark.parametrize("log", [None, False])
def test_it_is_the_mean_of_pearsons_correlations(space, distances, unit, log):
    rng = np.random.default_rng(1)
    series = np.exp(rng.normal(size=(60, space.cells)).cumsum(axis=1) / 3)
    found = spatial_synchrony(holding(space, series, noise=la.Noise(0)), discard=10, log=log)
    kept = series[10:] if log is False else np.log(series[10:])
    classes = by_class(np.corrcoef(kept.T), distances, found.edges)
    np.testing.assert_allclose(found.correlation[0], [own.mean() for own in classes], atol=1e-12)
    assert found.pairs.tolist() == [len(own) for own in classes]
    assert (found.pairs.sum(), found.unit) == (space.cells * (space.cells - 1) // 2, unit)
    means = [own.mean() for own in by_class(distances, distances, found.edges)]
    np.testing.assert_allclose(found.distance, means)


@pytest.mark.slow
@pytest.mark.parametrize("space", [la.Lattice((6, 7)), la.Network.chain(6)])
def test_morans_theorem(space):
    system = la.Metapopulation(la.models.build("noisy-gompertz"), space, mobility=0)
    found = spatial_synchrony(la.simulate(system, "uniform", 1000, members=8, snapshots=1))
    assert found.noise[0] == pytest.approx(0.6065307)
    error = (found.high - found.low)[0] / 2 / 2.365
    assert error[0] < 0.01 and (np.abs(found.correlation[0] - found.noise) < 4 * error).all()


@pytest.mark.slow
@pytest.mark.parametrize("members", [1, 5])
def test_the_interval_holds_the_truth_95_times_in_100(members):
    rng, distances = np.random.default_rng(2), straight(np.arange(6)[:, None])
    run, held = holding(la.Network.chain(6), np.ones((members, 200, 6))).to_dataset(), []
    for _ in range(300):
        run["snapshots"].values[:, :, 0] = [gompertz(rng, distances, 200) for _ in range(members)]
        found, truth = spatial_synchrony(run), np.exp(-np.arange(1, 6) / 2)
        held.append((found.low[0] <= truth) & (truth <= found.high[0]))
    assert 0.92 < np.mean(held) < 0.99


@pytest.mark.slow
def test_a_large_lattice_needs_no_table_of_pairs():
    rng = np.random.default_rng(3)
    series = np.exp(rng.normal(size=(40, 250 * 250)) + rng.normal(size=(40, 1)))
    found = spatial_synchrony(holding(la.Lattice(250), series, noise=la.Noise(0)), discard=0)
    assert found.pairs.sum() == 62_500 * 62_499 // 2 and found.pairs[0] == 2 * 250 * 249
    logs = np.log(series).reshape(40, 250, 250)
    z = (logs - logs.mean(axis=0)) / logs.std(axis=0)
    sides = ((z[:, 1:] * z[:, :-1]).mean() + (z[..., 1:] * z[..., :-1]).mean()) / 2
    assert found.correlation[0, 0] == pytest.approx(sides, abs=1e-12)


def test_still_cells_dead_members_and_trends_are_not_taken_for_synchrony():
    space, rng = la.Network.chain(4), np.random.default_rng(4)
    series = rng.uniform(1, 2, (2, 100, 4))
    series[0, :, 3], series[1, 50:] = 7, 0
    with pytest.warns(UserWarning, match="1 of 2 member.* died out"):
        found = spatial_synchrony(holding(space, series), discard=0, log=False)
    assert (found.members[0], found.still[0]) == (1, 1) and np.isnan(found.correlation[0, 2])
    assert found.correlation[0, 1] == pytest.approx(np.corrcoef(series[0, :, :3].T)[0, 2])
    with pytest.warns(UserWarning, match="a trend"):
        spatial_synchrony(holding(space, series[0] + np.arange(100)[:, None]))


def test_what_has_no_correlation_is_refused():
    counts = np.random.default_rng(5).poisson([1, 1, 50], (50, 3))
    varied = holding(la.Network.chain(3), counts)
    for run, options, cause in [
        (holding(la.Network.chain(3), np.ones((50, 3))), {}, "no two cells vary"),
        (dataclasses.replace(varied, snapshots=None), {}, "kept no states"),
        (varied, {"discard": 40}, "Only 10 snapshots"),
        (varied, {"edges": [2, 1]}, "must increase"),
        (varied, {"edges": [0.5]}, "wider edges"),
        (varied, {"log": True}, "no logarithm"),
        (np.ones((50, 3)), {}, "needs a simulation"),
    ]:
        with pytest.raises(la.InputError, match=cause):
            spatial_synchrony(run, **options)
