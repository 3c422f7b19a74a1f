"""Time, noise and individuals on a space, against closed forms and plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import lattice_agg as la
from lattice_agg.base import draws
from lattice_agg.space.gaussian import gaussian_field
from tests import reference

GRID, MOBILITY = la.Lattice((6, 7)), (0.4, 0.9)
PLACES = np.argwhere(np.ones((6, 7)))
CORRELATION = np.exp(-np.linalg.norm(PLACES[:, None] - PLACES, axis=2) / 2)
WHOLE_START = reference.six_by_seven_start() + np.array([0, 0.5])[:, None, None]


def moves(mobility, k):
    step = np.eye(42) + mobility * (GRID.transfer.toarray() - np.eye(42))
    return np.linalg.matrix_power(step, k)


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(len(samples))


def assert_covariance(first, second, expected):
    assert_mean((first - first.mean()) * (second - second.mean()), expected)


def many(system, state, count):
    """One generation from the same state, with other draws each time."""
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), count)
        return np.asarray(jax.jit(jax.vmap(lambda key: system(state, key=key)))(keys))


def test_t_counts_the_generations_across_a_resume(tmp_path):
    system = la.Metapopulation(la.models.build("seasonal-ricker"), la.Lattice(2), names=["voles"])
    la.simulate(system, np.ones((1, 2, 2)), 4, out=tmp_path / "run.nc")
    run, expected = la.simulate(system, np.ones((1, 2, 2)), 9, out=tmp_path / "run.nc"), [1.0]
    for t in range(9):
        expected.append(expected[-1] * np.exp(1 + np.sin(np.pi * t / 6) / 2 - expected[-1] / 50))
    np.testing.assert_allclose(run.totals[:, 0] / 4, expected, rtol=1e-12)
    assert la.load(tmp_path / "run.nc").species.values.tolist() == ["voles"]


@pytest.mark.parametrize(
    ("space", "scale"),
    [(GRID, 2), (GRID, 300), (la.Lattice((1, 9)), 3), (la.Lattice(8, boundary="periodic"), 1)],
)
def test_noise_has_exactly_the_stated_correlation(space, scale):
    field, places = gaussian_field(space, scale), np.argwhere(space.habitat)
    with jax.enable_x64(True):
        factor = np.asarray(jax.vmap(field.shaped)(np.eye(field.draws))).reshape(field.draws, -1)
    apart = np.abs(places[:, None] - places)
    if space.boundary == "periodic":
        apart = np.minimum(apart, np.array(space.shape) - apart)
    expected = np.exp(-np.linalg.norm(apart, axis=2) / scale)
    np.testing.assert_allclose(factor.T @ factor, expected, atol=1e-8)


@pytest.mark.medium
def test_morans_theorem():
    system = la.Metapopulation(la.models.build("noisy-gompertz"), GRID, mobility=0)
    states = la.simulate(system, np.ones((1, 6, 7)), 40_000, snapshots=20).snapshots[1:, 0]
    logs = np.log(states)
    assert_mean(logs[:, 0, 0] ** 2, 0.140625)
    assert_mean(logs[:, 2, 2] * logs[:, 2, 3] / 0.140625, 0.6065307)


@pytest.mark.slow
def test_weak_noise_round_a_stable_equilibrium():
    local = la.models.LogisticNicholsonBailey(K=25)
    system = la.Metapopulation(local, GRID, MOBILITY, 3, noise=la.Noise((0.01, 0), 2))
    state = system.typical_state()
    with jax.enable_x64(True):
        jacobian = jax.jacfwd(lambda z: jnp.log(local(jnp.exp(z))))(np.log(state[:, 0, 0]))
    step = np.kron(jacobian, np.eye(42)) @ scipy.linalg.block_diag(*(moves(m, 3) for m in MOBILITY))
    linear = scipy.linalg.solve_discrete_lyapunov(step, np.kron([[1, 0], [0, 0]], CORRELATION))
    expected = {(0, 0): 1.5527255, (42, 42): 0.7906669, (0, 42): -0.6504481}
    np.testing.assert_allclose([linear[p] for p in expected], list(expected.values()), atol=1e-7)
    assert linear[0, 1] / np.sqrt(linear[0, 0] * linear[1, 1]) == pytest.approx(0.6877248, abs=1e-7)
    z = np.log(la.simulate(system, state, 60, members=6000).final / state).reshape(-1, 84) / 0.01
    for (first, second), value in (expected | {(0, 1): linear[0, 1]}).items():
        assert_covariance(z[:, first], z[:, second], value)
    assert_covariance(z[:, :42].mean(axis=1), z[:, :42].mean(axis=1), 0.4439564)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("individuals", "variance"),
    [(True, 4.401883), pytest.param("solitary", 2.958080, marks=pytest.mark.slow)],
)
def test_births_of_individuals(individuals, variance):
    system = la.Metapopulation(
        la.models.NicholsonBailey(), la.Lattice(200), 0, individuals=individuals
    )
    start = np.multiply.outer([20.0, 3.0], np.ones((200, 200)))
    n, p = la.simulate(system, start, 1).final.reshape(2, -1)
    assert_mean(n, 21.952465)
    assert_mean(p, 3.609507)
    assert_covariance(n, n, 41.761859)
    assert_covariance(p, p, variance)
    assert_covariance(n, p, -3.961879)


@pytest.mark.slow
def test_moves_are_multinomial():
    unchanged = lambda state, *, key: state
    after = many(
        la.Metapopulation(unchanged, GRID, MOBILITY, 3, individuals=True), WHOLE_START, 8000
    )
    assert (after.sum(axis=(2, 3)) == WHOLE_START.sum(axis=(1, 2))).all()
    assert_mean(after[:, 0, 0, 0], 2.878625)
    assert_covariance(after[:, 0, 0, 0], after[:, 0, 0, 0], 2.278925)
    assert_covariance(after[:, 0, 0, 0], after[:, 0, 0, 1], -0.500173)


@pytest.mark.slow
def test_the_mean_of_individuals_is_not_the_deterministic_model():
    system = la.Metapopulation(la.models.NicholsonBailey(), GRID, MOBILITY, 3, individuals=True)
    hosts, parasitoids = la.simulate(system, WHOLE_START, 1, members=4000).totals[:, 1].T
    assert_mean(hosts, 320.307727)
    assert_mean(parasitoids, 35.938455)
    with pytest.raises(AssertionError):
        assert_mean(hosts, 307.029807)


@pytest.mark.slow
def test_age_classes_survive_binomially_and_lost_migrants_die():
    space = la.Network([[0.2, 0.3], [0, 1]], losses=True)
    system = la.Metapopulation(la.models.AgeClasses("leslie"), space, individuals=True)
    after = many(system, np.array([[40.0, 0], [0, 0], [0, 0]]), 5000)
    assert_mean(after[:, 0].sum(axis=1), 20)
    assert_covariance(after[:, 1, 1], after[:, 1, 1], 40 * 0.15 * 0.85)


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0.02, 7, 199, 201, 3e4, 1e12])
def test_counts_follow_their_distributions(mean):
    with jax.enable_x64(True):
        key, means = jax.random.key(1), jnp.full(20_000, float(mean))
        trials = np.ceil(3 * mean)
        found = [draws.poisson(key, means), draws.binomial(key, 0 * means + trials, means / trials)]
    laws = [scipy.stats.poisson(mean), scipy.stats.binom(int(trials), mean / trials)]
    for counts, law in zip(map(np.asarray, found), laws, strict=True):
        for level in np.floor(law.mean() + law.std() * np.array([-1, 0, 1, 2])):
            assert abs((counts <= level).mean() - law.cdf(level)) < 4 * 0.5 / np.sqrt(20_000)


def jittery(state, *, t, key):
    return state * jnp.exp(1 - state + 0.1 * jnp.sin(t) + 0.2 * jax.random.normal(key))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("local", "options"),
    [
        (jittery, {}),
        (la.models.LogisticNicholsonBailey(K=25), {"noise": la.Noise(0.2, 2)}),
        (la.models.LogisticNicholsonBailey(K=25), {"individuals": True}),
    ],
)
def test_a_run_depends_on_the_seed_and_the_member_alone(local, options, tmp_path):
    system = la.Metapopulation(local, la.Lattice(4), 0.5, 2, **options)
    run = lambda generations=8, **more: (
        la.simulate(system, "uniform", generations, **{"seed": 3} | more).final
    )
    whole = run(members=5, workers=1)
    np.testing.assert_array_equal(run(members=3, workers=2), whole[:3])
    np.testing.assert_array_equal(run(member=4), whole[4])
    np.testing.assert_allclose(run(members=5, method="slices"), whole, rtol=1e-10)
    run(3, members=5, out=tmp_path / "run.nc")
    np.testing.assert_array_equal(run(members=5, out=tmp_path / "run.nc"), whole)
    assert not np.array_equal(run(members=5, seed=4), whole)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"noise": la.Noise(0.1, 2)}, {"individuals": True}])
def test_threshold_follows_the_same_draws_as_simulate(options):
    system = la.Metapopulation(la.models.NicholsonBailey(a=0.02), la.Lattice(8), 0.3, **options)
    study = lambda **more: la.estimate_threshold(
        system, 12, start="uniform", seed=2, k=[1], generations=400, **more
    )
    result = study(batch_size=5)
    assert "synchrony has no meaning" in result.verdict
    for other in (study(workers=1, batch_size=12), study(method="slices")):
        np.testing.assert_array_equal(other.decided_at[1], result.decided_at[1])
    totals = la.simulate(system, "uniform", 400, members=12, seed=2).totals
    alive = ((totals / 64 >= 1e-30) & (totals / 64 <= 1e30)).all(axis=2)
    ends = np.where(alive.all(axis=1), 400, alive.argmin(axis=1))
    assert len(set(ends)) > 3
    np.testing.assert_array_equal(result.decided_at[1], ends)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda nb: la.Metapopulation(nb, GRID, noise=0.3), "must be a Noise"),
        (lambda nb: la.Metapopulation(nb, GRID, noise=la.Noise((1, 1, 1))), "one per species"),
        (lambda nb: la.Noise(0.1, -1), "0 or more"),
        (
            lambda nb: la.Metapopulation(
                nb, la.Lattice(8, boundary="periodic"), noise=la.Noise(1, 50)
            ),
            "semidefinite",
        ),
        (lambda nb: la.Metapopulation(nb, GRID, names=("a", "a")), "must all differ"),
        (
            lambda nb: la.Metapopulation(nb, GRID, individuals="solitary", noise=la.Noise(1)),
            "is a chance",
        ),
        (
            lambda nb: la.Metapopulation(lambda n: -n, GRID, continuous=True, individuals=True),
            "cannot have individuals",
        ),
        (
            lambda nb: la.simulate(la.Metapopulation(nb, GRID, individuals=True), WHOLE_START / 3),
            "whole numbers",
        ),
        (
            lambda nb: la.aggregate(la.Metapopulation(nb, GRID, individuals=True)),
            "cannot be aggregated",
        ),
        (
            lambda nb: la.estimate_threshold(
                la.Metapopulation(nb, GRID, noise=la.Noise(1)), criterion="synchrony"
            ),
            "noise of its own",
        ),
    ],
)
def test_senseless_combinations_are_refused_by_name(make, cause):
    with pytest.raises(la.LatticeAggError, match=cause):
        make(la.models.NicholsonBailey())
