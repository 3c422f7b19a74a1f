import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lattice_agg as la
from lattice_agg.threshold import search
from lattice_agg.threshold.intervals import share_interval
from tests import reference

CLASSIC = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))
LOGISTIC = la.Metapopulation(la.models.LogisticNicholsonBailey(), la.Lattice(30))


@pytest.fixture(scope="module")
def found():
    return la.estimate_threshold(CLASSIC, 400, ramp=True)


def agrees(point, persistent, members):
    """Whether a count could come from the same share as one from an independent program."""
    table = [
        [point.persistent, point.members - point.persistent],
        [persistent, members - persistent],
    ]
    return stats.fisher_exact(table).pvalue > 0.001


@pytest.mark.medium
def test_counts_agree_with_an_independent_program():
    one, two = la.estimate_threshold(CLASSIC, 150, k=[1, 2]).curve
    assert agrees(one, 1918, 2000) and agrees(two, 195, 2000) and two.members == 150
    (point,) = la.estimate_threshold(LOGISTIC, 150, k=1).curve
    assert agrees(point, 26, 600) and point.synchronised == 150 - point.persistent
    assert point.horizon == int(np.ceil(2000 - 10 / np.log(0.9959843303)))


def test_the_search_meets_the_definition(found):
    curve = {point.k: point for point in found.curve}
    assert curve[found.k_tilde - 1].lasting > 0
    assert [
        (curve[found.k_tilde + i].persistent, curve[found.k_tilde + i].members) for i in range(3)
    ] == [(0, 400)] * 3
    assert curve[1].persistent == 16 and found.outcomes[1][-1] == "persistent"
    assert "0 of 400 rules out a share above 0.92%" in found.verdict


def test_the_witness_replays(found):
    means = found.replay().totals / 900
    assert len(means) == 2001 and means[1:].min() > 1e-30


def test_the_ramp_reaches_eight_and_its_witness_lives_on(found):
    assert found.ramp.k == 8 and (found.ramp.last_k[:8] == 8).all()
    again = la.estimate_threshold(CLASSIC, start=found.ramp.witness, k=[8, 9])
    assert [point.persistent for point in again.curve] == [1, 0]


@pytest.mark.medium
@pytest.mark.parametrize(("workers", "batch_size"), [(1, 1), (3, 7), (2, 400)])
def test_outcomes_depend_on_neither_batches_nor_workers(found, workers, batch_size):
    (point,) = [point for point in found.curve if point.k == 2]
    other = la.estimate_threshold(
        CLASSIC, point.members, k=2, workers=workers, batch_size=batch_size
    )
    np.testing.assert_array_equal(other.decided_at[2], found.decided_at[2])
    np.testing.assert_array_equal(other.outcomes[2], found.outcomes[2])


@pytest.mark.medium
@pytest.mark.parametrize("method", ["stencil", "slices", "conv"])
def test_outcomes_and_their_generations_equal_numpy(method):
    system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(4), (0.3, 0.6))
    criterion = la.Criterion(
        "synchrony",
        extinct_below=1e-6,
        exploded_above=300,
        synchrony_below=0.3,
        synchrony_generations=7,
    )
    starts = (
        la.simulate(system, "uniform", 0, members=150).final
        ** np.linspace(0.5, 2, 150)[:, None, None, None]
    )
    result = la.estimate_threshold(
        system, start=starts, k=1, criterion=criterion, generations=21, method=method
    )
    steps = [reference.dense_step((4, 4), mobility) for mobility in (0.3, 0.6)]

    def decide(state):
        streak = 0
        for t in range(1, 22):
            state = np.array(
                reference.classic(*(step @ x.ravel() for step, x in zip(steps, state, strict=True)))
            )
            means = state.mean(axis=1)
            streak = streak + 1 if (state.var(axis=1) / means**2).sum() < 0.3 else 0
            for name, met in [
                ("exploded", means.max() > 300),
                ("extinct", means.min() < 1e-6),
                ("synchronised", streak >= 7),
            ]:
                if met:
                    return name, t
        return "persistent", 21

    outcomes, generations = zip(*map(decide, starts), strict=True)
    assert len(set(outcomes)) == 4
    assert result.outcomes[1].tolist() == list(outcomes)
    assert result.decided_at[1].tolist() == list(generations)


def test_no_threshold_is_reported_when_patterns_never_vanish():
    system = la.Metapopulation(lambda x: 3 * x / (1 + jnp.abs(x)), la.Network.ring(5))
    result = la.estimate_threshold(system, 20, max_k=6, generations=30)
    assert result.k_tilde is None and "No threshold lies below the search limit" in result.verdict
    assert [point.k for point in result.curve] == [1, 2, 4, 6]


@given(st.sets(st.integers(1, 40)))
def test_the_search_ends_on_three_empty_values_whatever_the_pattern(persistent):
    known = {}
    while (k := search.next_k(known, limit=64)) is not None:
        assert k not in known
        known[k] = k in persistent
    k = search.k_tilde(known)
    assert k - 1 in persistent | {0} and not persistent & {k, k + 1, k + 2}


def test_a_fixed_sample_gets_the_clopper_pearson_interval():
    for count in (0, 3, 50):
        exact = stats.binomtest(count, 50).proportion_ci()
        assert share_interval(count, 50, stopped=False) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("share", [0.01, 0.07, 0.3, 0.9])
def test_intervals_cover_at_least_95_percent_under_the_stopping_rule(share):
    ends = [(16, n, stats.nbinom.pmf(n - 16, 16, share)) for n in range(16, 201)]
    ends += [(count, 200, stats.binom.pmf(count, 200, share)) for count in range(16)]
    assert sum(chance for *_, chance in ends) == pytest.approx(1)
    limits = [(share_interval(x, n, stopped=x == 16), chance) for x, n, chance in ends]
    assert sum(chance for (low, _), chance in limits if low > share) <= 0.025
    assert sum(chance for (_, high), chance in limits if high < share) <= 0.025


@pytest.mark.parametrize(
    ("local", "space", "message"),
    [
        ({}, la.Lattice(5, "absorbing"), "absorbing edges"),
        ({"K": np.arange(1.0, 26).reshape(5, 5)}, la.Lattice(5), "varies by cell"),
        ({}, la.Lattice(5, drift=np.eye(5)), "gathers migrants"),
        ({}, la.Lattice((1, 3), habitat=[[1, 0, 1]]), "2 separate parts"),
    ],
)
def test_synchrony_is_refused_where_no_uniform_state_exists(local, space, message):
    with pytest.raises(la.InputError, match=f"{message}.*compare"):
        la.estimate_threshold(la.Metapopulation(la.models.LogisticNicholsonBailey(**local), space))


@pytest.mark.slow
def test_a_sweep_labels_each_case(tmp_path):
    build = lambda size, lam: la.Metapopulation(
        la.models.NicholsonBailey(lam=lam), la.Lattice(size)
    )
    la.sweep_threshold(
        build, {"size": [4, 30], "lam": [2, 3]}, members=20, lasts=3000, out=tmp_path / "sweep.nc"
    )
    saved, alone = (
        la.load(tmp_path / "sweep.nc"),
        la.estimate_threshold(build(30, 3), 20, lasts=3000),
    )
    assert (
        saved["k_tilde"].sel(size=30, lam=3) == alone.k_tilde > saved["k_tilde"].sel(size=4, lam=3)
    )
    assert saved["k_tilde_any_start"].sel(size=30, lam=3) == alone.k_tilde_any_start
    assert saved["persistent"].sel(size=30, lam=3, k=1) == alone.curve[0].persistent


def test_a_model_that_is_undefined_in_empty_cells_gets_no_threshold():
    system = la.Metapopulation(lambda x: x[::-1] * x / x.sum(), la.Lattice(8), (1, 1))
    with pytest.raises(la.InputError, match="Guard a division"):
        la.estimate_threshold(system, 5, start=la.Start("point", (1, 1)))
