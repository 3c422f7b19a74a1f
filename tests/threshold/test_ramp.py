"""The threshold from any start."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la
from tests import reference

CLASSIC = la.models.NicholsonBailey()


def any_start(space, local=CLASSIC, **options):
    return la.estimate_threshold(la.Metapopulation(local, space), 8, **options)


@pytest.fixture(scope="module")
def twenty():
    return any_start(la.Lattice(20))


@pytest.mark.medium
def test_a_search_gives_both_thresholds_and_a_witness_that_lasts(twenty):
    assert twenty.k_tilde < twenty.k_tilde_any_start == twenty.ramp.k + 1 == 4
    means = twenty.replay(any_start=True).totals / 400
    assert len(means) == 50_001 and means.min() > 1e-30


@pytest.mark.slow
def test_the_witness_lives_at_its_k_and_not_above_in_plain_numpy(twenty):
    step = reference.dense_step((20, 20), 1.0)

    def lives(k):
        state, steps = twenty.ramp.witness.reshape(2, -1), np.linalg.matrix_power(step, k)
        for _ in range(3000):
            state = np.array(reference.classic(*state @ steps.T))
            if state.mean(axis=1).min() < 1e-30:
                return False
        return True

    assert lives(3) and not lives(4)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "expected", "seed"), [(30, 9, 1), (40, 16, 2), (50, 25, 3)])
def test_transients_above_the_threshold_are_left_out(size, expected, seed):
    assert any_start(la.Lattice(size), seed=seed).k_tilde_any_start == expected


@pytest.mark.slow
def test_a_settled_spiral_that_only_lingers_makes_its_k_marginal():
    system = la.Metapopulation(la.models.LogisticNicholsonBailey(), la.Lattice(50))
    result = la.estimate_threshold(system, 30, start="uniform")
    assert (result.k_tilde, result.k_tilde_any_start, result.marginal) == (3, 3, [3])
    assert max(result.ramp.lifetimes[3]) < 100_000
    assert ("lingered" in result.verdict) == (max(result.ramp.lifetimes[3]) >= 50_000)


def off_centre():
    habitat = np.zeros((22, 50), bool)
    habitat[1:21, 29:49] = True
    return la.Lattice(habitat.shape, habitat=habitat)


@pytest.mark.parametrize("space", [off_centre(), la.Network(la.Lattice(20).transfer)])
@pytest.mark.slow
def test_the_same_square_as_a_mask_or_a_network_has_the_same_threshold(space):
    own = lambda state: jnp.stack(CLASSIC(state))
    assert any_start(space, own, lasts=6000).k_tilde_any_start == 4


def shocked_beyond(last_k, passes_briefly_to, largest_jump):
    """Patch 0 measures k with a marker. Hosts die above `last_k`, or if k jumps by too much."""

    def local(state):
        hosts, marker, before = state
        k = jnp.round(jnp.log(jnp.maximum(2 * marker - 1, 1e-300)) / np.log1p(-2e-3))
        decay = jnp.where(k > passes_briefly_to, 0, jnp.where(k > last_k, 0.1, 1))
        home = before > 0
        fate = jnp.where(home & (k <= largest_jump * before + 1), decay, 0)
        return jnp.stack([hosts * fate, 1.0 * home, jnp.where(home, k, 0)])

    return la.Metapopulation(local, la.Network.ring(2), (0, 1e-3, 0))


@pytest.mark.medium
@pytest.mark.parametrize(("last_k", "briefly"), [(7, 7), (37, 60), (900, 930)])
def test_the_ramp_takes_a_number_of_runs_that_grows_like_log_k(last_k, briefly):
    start = np.array([[[1, 0], [1, 0], [1, 0]]])
    options = {"k": 1, "ramp": True, "generations": 4, "lasts": 100, "max_k": 1000}
    result = la.estimate_threshold(shocked_beyond(last_k, briefly, 1.3), start=start, **options)
    assert result.k_tilde_any_start == last_k + 1
    saved = result.to_dataset()
    assert (saved["trial_source"] == 0).sum() < 7 * math.log2(last_k)


def test_a_model_with_no_derivative_gets_both_thresholds():
    fade = jax.custom_vjp(lambda x: x / 2)
    fade.defvjp(lambda x: (x / 2, None), lambda _, slope: (slope / 2,))
    system = la.Metapopulation(lambda x: fade(x), la.Lattice(2), [1])
    start = np.arange(4.0).reshape(1, 2, 2)
    result = la.estimate_threshold(system, start=start, criterion="synchrony", generations=200)
    assert result.k_tilde == result.k_tilde_any_start == 1


def test_a_pattern_at_the_limit_gives_no_threshold():
    result = any_start(la.Lattice(20), max_k=2, ramp=True, lasts=2000)
    assert result.k_tilde_any_start is None and result.ramp.k == 2
    assert "From any start there is no threshold below the search limit" in result.verdict


def test_the_ramp_can_be_skipped(twenty):
    skipped = any_start(la.Lattice(20), ramp=False)
    assert skipped.ramp is None and skipped.k_tilde_any_start is None
    assert skipped.curve == twenty.curve
    with pytest.raises(la.InputError, match="nothing to replay"):
        skipped.replay(any_start=True)


@pytest.mark.medium
def test_neither_workers_nor_slices_change_the_file(short_slices):
    one, three = (any_start(la.Lattice(20), lasts=3000, workers=n).to_dataset() for n in (1, 3))
    short_slices.undo()
    whole = any_start(la.Lattice(20), lasts=3000).to_dataset()
    assert one.identical(whole) and three.identical(whole)
