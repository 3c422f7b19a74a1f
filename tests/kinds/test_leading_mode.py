"""Aggregation along the leading mode of a dispersal that loses migrants."""

import jax
import numpy as np
import pytest
import scipy.linalg

import lattice_agg as la
from lattice_agg.space.leading import leading_mode

LINKS = np.array([[0.2, 0.5, 0.2], [0.1, 0.3, 0.55], [0.4, 0.1, 0.2]])
REEFS, START = la.Network(LINKS, losses=True), np.array([[9.0, 0.5, 0]])
power = np.linalg.matrix_power


def crowded(n, R=30.0):
    return R * n / (1 + n)


def modes(transfer):
    values, left, right = scipy.linalg.eig(transfer, left=True)
    top = np.argmax(values.real)
    v = right[:, top].real / right[:, top].real.sum()
    return values[top].real, v, left[:, top].real / (left[:, top].real @ v), np.delete(values, top)


@pytest.mark.parametrize("seed", range(20))
def test_the_mode_of_any_directed_network_is_the_limit_of_its_powers(seed):
    rng = np.random.default_rng(seed)
    links = rng.uniform(size=(7, 7)) * (rng.uniform(size=(7, 7)) < 0.2) + np.diag(rng.random(7))
    links += 0.1 * np.eye(7, k=1)
    space = la.Network(links / links.sum(axis=1).max(), losses=True)
    mode = leading_mode(space)
    limit = power(space.transfer.toarray() / (1 - mode.lost[0]), 2**14)
    np.testing.assert_allclose(np.outer(mode.shares, mode.weights), limit, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("side", [5, pytest.param(150, marks=pytest.mark.slow)])
def test_the_mode_of_an_absorbing_square_is_a_product_of_sines(side):
    system = la.Metapopulation(crowded, la.Lattice(side, "absorbing", kernel=4), 0.5, k=7)
    reduced, angle = la.aggregate(system), np.pi / (side + 1)
    wave = np.sin(angle * np.arange(1, side + 1))
    shares = np.outer(wave, wave).ravel() / wave.sum() ** 2
    np.testing.assert_allclose(reduced.layout.shares[0], shares, rtol=1e-8)
    first, second = (1 + np.cos(angle)) / 2, 0.5 + (np.cos(angle) + np.cos(2 * angle)) / 4
    assert reduced.loss_per_step[0] == pytest.approx(1 - first, rel=1e-9)
    assert reduced.survival[0] == pytest.approx(first**7, rel=1e-12)
    assert reduced.spectral_gap() == pytest.approx(1 - second / first, rel=1e-7)
    assert reduced.conditions()[1].margin == pytest.approx(0.1 - (second / first) ** 7)


def test_a_current_spreads_the_mode_over_many_decades():
    space = la.models.build("settling-larvae", reefs=60).space
    place, angle = np.arange(1, 61), np.pi / 61
    wave = 5 ** (place / 2) * np.sin(angle * place)
    np.testing.assert_allclose(leading_mode(space).shares, wave / wave.sum(), rtol=1e-8)
    assert "k is too small" in repr(la.aggregate(la.models.build("settling-larvae")))
    assert "k is too small" not in repr(la.aggregate(la.models.build("leaky-reserve")))
    with pytest.raises(la.AggregationError, match="too many decades"):
        la.aggregate(la.models.build("settling-larvae", reefs=1500))


@pytest.mark.slow
@pytest.mark.parametrize("order", ["disperse-first", "grow-first"])
def test_the_error_falls_like_the_ratio_of_the_modes_from_any_start(order):
    links = np.array([[0.75, 0.2], [0.05, 0.8]])
    system = la.Metapopulation(crowded, la.Network(links, losses=True), 0.8, 5, order)
    tau, v, u, rest = modes(links.T)
    first, second = 0.2 + 0.8 * tau, 0.2 + 0.8 * rest[0].real
    left = first**5
    expected = u @ crowded(left * v * 3) if order == "disperse-first" else left * u @ crowded(v * 3)
    assert la.aggregate(system)([3.0])[0] == pytest.approx(expected, rel=1e-12)
    # A linear model, so that the size of the population, which changes with k, drops out.
    system = la.Metapopulation(lambda n: 30 * n, system.space, 0.8, 5, order)
    result = la.compare(system, [[9.0, 0.5]], 1, k=[40, 41])
    errors = np.abs(result.complete / result.aggregated - 1)[:, :, 0]
    assert (errors[:, 0] == 0).all()
    if order == "disperse-first":
        assert errors[1, 1] / errors[0, 1] == pytest.approx(second / first, rel=1e-6)
    result = la.compare(la.Metapopulation(crowded, REEFS, 0.8, 1, order), START, 8, k=[2, 8, 20])
    assert result.relative_error[0] > 1e-4 > result.relative_error[1]
    assert result.relative_error[2] < 1e-10 and result.complete[2, -1, 0] > 0.1


@pytest.mark.slow
def test_in_continuous_time_the_loss_is_a_rate_and_the_error_is_of_order_eps():
    tau, _, _, rest = modes(LINKS.T)
    quality = la.PerCell(np.array([1.0, 2, 4]))

    def error(eps):
        def slope(n, K=quality):  # births make up for the losses, so that something is left
            return n * (0.7 * (1 - tau) / eps + 1 - n / K)

        system = la.Metapopulation(slope, REEFS, 0.7, continuous=True, eps=eps)
        reduced = la.aggregate(system)
        assert reduced.loss_rate[0] == pytest.approx(0.7 * (1 - tau) / eps)
        assert reduced.spectral_gap() == pytest.approx(0.7 * (tau - rest.real.max()), rel=1e-3)
        return la.compare(system, START, eps=eps, times=[0, 1, 2]).error[0]

    assert error(0.01) / error(0.005) == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_in_continuous_time_a_uniform_start_is_put_on_the_mode():
    system = la.Metapopulation(lambda n: 9 * n, REEFS, continuous=True)
    start, settings = system.shared_start(la.aggregate(system), la.Start("uniform", [1.0]), 0)
    np.testing.assert_allclose(start[0] / start.sum(), modes(LINKS.T)[1])
    assert settings["start_on_mode"]


@pytest.mark.slow
def test_parts_species_seasons_and_noise_keep_their_own_losses():
    def seasonal(state, *, t):
        return (40 + 10 * (t % 2)) * state / (1 + state.sum())

    lossy = la.Network(scipy.linalg.block_diag(LINKS, [[0.5, 0.5], [0.3, 0.7]], 0), losses=True)
    spaces = [lossy, la.Network(np.ones((6, 6))), lossy]
    system = la.Metapopulation(seasonal, spaces, (0.8, 0.9, 0), noise=la.Noise(0.2))
    tau = modes(LINKS.T)[0]
    np.testing.assert_allclose(
        la.aggregate(system).loss_per_step, [0.8 - 0.8 * tau, 0, 0.8] + [0] * 7
    )
    assert (
        la.compare(system, la.Start("uniform", [1, 1, 1]), 4, k=[30], seed=3).relative_error[0]
        < 1e-9
    )


@pytest.mark.slow
def test_k_and_the_mobility_remain_parameters():
    build = lambda mobility, k: la.aggregate(la.Metapopulation(crowded, REEFS, mobility, k))
    changed = la.with_parameters(build(0.3, 2), k=9, mobility=0.6)
    assert changed([2.0]) == pytest.approx(build(0.6, 9)([2.0]))
    assert changed.identity() == build(0.6, 9).identity() != build(0.6, 8).identity()
    assert "weighted" in la.simulate(changed, [2.0], 2).settings["totals"]
    difference = (build(0.6 + 1e-6, 9)([2.0]) - build(0.6 - 1e-6, 9)([2.0])) / 2e-6
    with jax.enable_x64(True):
        for model in (lambda m: build(m, 9), lambda m: la.with_parameters(changed, mobility=m)):
            slope = jax.grad(lambda m, model=model: la.simulate(model(m), [2.0], 1).final[0])(0.6)
            assert slope == pytest.approx(difference[0], rel=1e-6)
    with pytest.raises(la.InputError, match="changes which totals"):
        la.with_parameters(changed, mobility=0)


@pytest.mark.parametrize(
    ("space", "mobility", "message"),
    [
        (la.Network([[0.5, 0.2], [0, 0.5]], losses=True), 1, "no one leading mode"),
        (la.Network([[0, 0.2], [0.9, 0]], losses=True), 1, "periodic"),
        (REEFS, lambda n: 1 / (1 + n), "mobility depends on the state"),
    ],
)
def test_a_failed_condition_is_named(space, mobility, message):
    with pytest.raises(la.AggregationError, match=message):
        la.aggregate(la.Metapopulation(crowded, space, mobility))
