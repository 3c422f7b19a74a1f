"""The schedule of an accelerator, with the CPU standing in."""

import jax
import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.base.precision import driver
from lattice_agg.engine.by_k import EnginesByK
from lattice_agg.execution.backend import Backend
from lattice_agg.threshold import decide, pool, runner
from lattice_agg.threshold.criterion import UNDECIDED

SMALL = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(6), (0.3, 0.6))
MAIN = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))


@pytest.fixture
def large_card(monkeypatch):
    """Returns the pools that ran. Blocks are computed by the CPU's kernel, for speed."""
    pools, run = [], pool.Pool.run
    engines = driver(EnginesByK)(MAIN, Backend.choose())

    def block(_, tests, runs, mixed):
        runs = jax.tree.map(np.array, runs)
        slots = len(runs.ks) // pool.RUNS_PER_SLOT
        for place in np.flatnonzero(runs.members.outcomes == UNDECIDED)[:slots]:
            engine = engines.at(int(runs.ks[place]), jax.devices()[0])
            own = tests._replace(horizon=runs.horizons[place], pause=np.int32(pool.BLOCK))
            own = own._replace(synchrony_generations=runs.streaks_needed[place])
            member = jax.tree.map(lambda array, place=place: array[place][None], runs.members)
            after = in_turn(engine, own, member, np.int32(1))
            for array, new in zip(*map(jax.tree.leaves, (runs.members, after)), strict=True):
                array[place] = np.asarray(new)[0]
        return runs, np.sum(runs.members.outcomes == UNDECIDED)

    in_turn = jax.jit(decide.decide_in_turn)
    monkeypatch.setattr(pool, "compiled", lambda *_: block)
    monkeypatch.setattr(pool, "batch_capacity", lambda *_: 8192)
    monkeypatch.setattr(pool.Pool, "run", lambda p, *a, **k: pools.append(p) or run(p, *a, **k))
    return pools


@driver
def pooled(ks, horizons, widest):
    starts = la.simulate(SMALL, "uniform", 0, members=len(ks)).final.copy()
    ages, streaks, outcomes = np.repeat(np.int32([[0], [0], [UNDECIDED]]), len(ks), axis=1)
    members = decide.Members(starts, ages, streaks, outcomes)
    runs = pool.Runs(members, np.int32(ks), np.int32(horizons), np.full(len(ks), 5, np.int32))
    tests = decide.Tests.of(la.Criterion("extinction"), 1, 1, "float64")
    one = pool.Pool(EnginesByK(SMALL, Backend.choose("slices")), jax.devices()[0], tests, runs)
    one._widest = widest
    one.run(10**6, 10**6, until_thinned=False)
    return members


@pytest.mark.parametrize("widest", [1, 4])
@pytest.mark.slow
def test_runs_of_several_k_and_horizons_share_a_pool_of_any_width(widest):
    ks, horizons = [4, 4, 4, 4, 4, 4, 3, 1, 4, 2, 4], [3, 16, 17, 5, 1, 20, 9, 12, 33, 8, 2]
    members, starts = pooled(ks, horizons, widest), la.simulate(SMALL, "uniform", 0, members=11)
    for place, (k, horizon) in enumerate(zip(ks, horizons, strict=True)):
        age, lasted = members.ages[place], members.outcomes[place] == decide.Outcome.PERSISTENT
        assert (age == horizon) if lasted else (age <= horizon)
        alone = la.simulate(SMALL.with_k(k), starts.final[place], int(age)).final
        np.testing.assert_allclose(members.states[place], alone, rtol=1e-8)


@pytest.mark.slow
def test_the_main_job_computes_at_most_twice_what_it_needs(large_card):
    result = la.estimate_threshold(MAIN, 2000, method="slices", workers=1)
    assert (result.k_tilde, result.k_tilde_any_start) == (4, 9)
    dataset, furthest = result.to_dataset(), {}
    names = ("age", "parent", "source", "number", "k")
    for age, *run in zip(*(dataset[f"trial_{n}"].values.tolist() for n in names), strict=True):
        furthest[tuple(run)] = max(age, furthest.get(tuple(run), 0))
    needed = sum(ages.sum() for ages in result.decided_at.values()) + sum(furthest.values())
    computed = sum(one.computed for one in large_card)
    print(f"computed {computed} member-generations, and needed {needed}")
    assert computed <= 2 * needed
    assert any(len(set(one._runs.ks)) > 1 for one in large_card if one._runs.horizons.min() > 10**4)


def test_stop_after_spares_most_members(large_card):
    options = {"generations": 300, "lasts": 300, "ramp": False, "max_k": 1, "workers": 1}
    result = la.estimate_threshold(MAIN, 2000, method="slices", stop_after=3, **options)
    assert result.curve[0].persistent == 3
    assert sum(len(one._runs.ks) for one in large_card) < 100


@pytest.mark.medium
def test_ctrl_c_acts_between_blocks_and_the_runs_go_on_from_there(tmp_path, monkeypatch):
    def interrupt(*_):
        if ages:
            raise KeyboardInterrupt

    def watched(one, *limits, **options):
        run(one, *limits, **options)
        ages.append(one._runs.members.ages.max())

    ages, run, path = [], pool.Pool.run, tmp_path / "study.nc"
    options = {"k": 1, "start": "spiral", "generations": 200, "lasts": 200, "method": "slices"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, "SLICE_SECONDS", 0)
        patch.setattr(pool.Pool, "run", watched)
        la.estimate_threshold(MAIN, 2, workers=1, progress=interrupt, out=path, **options)
    assert 0 < la.load(path)["trial_age"].max() <= max(ages) <= 2 * pool.BLOCK
    la.estimate_threshold(MAIN, 2, out=path, **options)
    assert la.load(path).identical(la.estimate_threshold(MAIN, 2, **options).to_dataset())


@pytest.mark.medium
def test_a_study_begun_with_conv_goes_on_with_the_default_of_a_gpu(tmp_path):
    options = {"k": 1, "generations": 16, "lasts": 16, "out": tmp_path / "study.nc", "workers": 1}
    first = la.estimate_threshold(SMALL, 2, method="conv", **options)
    more = la.estimate_threshold(SMALL, 4, method="slices", **options)
    np.testing.assert_array_equal(more.decided_at[1][:2], first.decided_at[1])
