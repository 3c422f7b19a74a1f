"""Turing modes and the synchrony of cycles, against reference values and the whole Jacobian."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment

import lattice_agg as la
from lattice_agg.analysis import modes, sparse_flow

SPOTS = la.models.build("rosenzweig-macarthur")
CYCLE = la.models.build("rosenzweig-macarthur", K=2, b=20, d=2, q=0)
HABITAT = np.arange(20).reshape(4, 5) % 7 != 3
ROUND = np.roll(np.eye(7), 1, axis=1)
CURRENT = la.Network(0.7 * ROUND + 0.1 * ROUND.T + 0.2 * ROUND @ ROUND)
WIND = la.Lattice((6, 7), "periodic", kernel=[[0, 1, 0], [0, 0, 6], [0, 2, 0]])


def fleeing(x):
    return jnp.stack([0.01 + 0.005 * x[1], 1 / (1 + 0.2 * x[0])])


def whole_spectrum(system, state):
    with jax.enable_x64(True):
        jacobian = np.asarray(jax.jit(jax.jacfwd(system))(state)).reshape(state.size, -1)
    habitat = np.broadcast_to(system.space.habitat, state.shape).ravel()
    return np.linalg.eigvals(jacobian[habitat][:, habitat])


def assert_same(one, other):
    distances = np.abs(one[:, None] - other)
    assert len(one) == len(other) and distances[linear_sum_assignment(distances)].max() < 1e-9


def test_the_turing_reference_values():
    found = la.analysis.mode_spectrum(la.Metapopulation(SPOTS, la.Lattice(10), eps=0.1), [1, 1.8])
    assert found.growing == 96
    np.testing.assert_allclose(
        [found.rate, found.tau, *found.bands[0], found.critical_eps],
        [0.1727150, 0.5854106, 0.9059039, 16.1440961, 0.002114732],
        rtol=1e-6,
    )


@pytest.mark.slow
def test_the_verdict_its_file_and_the_command(command):
    line = "stability --model rosenzweig-macarthur --size 10 --eps 0.1 --modes"
    first = command.json(f"{line} --out modes.nc --plot modes.png")["equilibria"][0]
    assert first["state"] == pytest.approx([1, 1.8]) and first["dispersal_driven"]
    assert first["spectral_abscissa"] == pytest.approx(0.1727150, rel=1e-6)
    assert first["modes"]["growing"] == np.sum(np.array(first["modes"]["growth"]) > 0) == 96
    assert la.load("modes.nc")["critical_eps"] == pytest.approx(0.002114732, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "mobility"),
    [(la.Lattice((4, 5), habitat=HABITAT), (0.01, 0.7)), (CURRENT, fleeing), (WIND, (0.03, 2))],
)
def test_the_whole_jacobian_turns_stable_at_the_critical_eps(space, mobility):
    system = la.Metapopulation(la.with_parameters(SPOTS, K=9, d=0.6), space, mobility, eps=0.2)
    point = la.stability(system).equilibria[0]
    state = np.multiply.outer(point.state, space.habitat)
    whole = whole_spectrum(system, state)
    assert_same(point.eigenvalues, whole)
    assert point.modes.growing == np.sum(whole.real > 0) > 0 and point.dispersal_driven
    below, above = (
        whole_spectrum(la.with_parameters(system, eps=share * point.modes.critical_eps), state)
        for share in (1 - 1e-6, 1 + 1e-6)
    )
    assert below.real.max() < 0 < above.real.max()


def test_a_band_narrower_than_the_scan_is_found():
    # det(J - sigma diag(m, 1)) = m sigma^2 - (0.35 - 0.45 m) sigma + 0.2925
    m = np.roots([0.45**2, -2 * 0.35 * 0.45 - 4 * 0.2925, 0.35**2]).min() * (1 - 1e-5)
    found = la.analysis.mode_spectrum(la.Metapopulation(SPOTS, la.Lattice(3), (m, 1)), [1, 1.8])
    expected = np.sort(np.roots([m, 0.45 * m - 0.35, 0.2925]))
    np.testing.assert_allclose(found.bands, [expected], rtol=1e-6)


@pytest.mark.slow
def test_no_turing_band_without_crowded_predators_and_no_end_to_it_with_sessile_prey():
    plain = la.Metapopulation(la.with_parameters(SPOTS, K=1.5, q=0), la.Lattice(4))
    point = la.stability(plain).equilibria[0]
    assert point.stable and not len(point.modes.bands) and point.modes.critical_eps == np.inf
    sessile = la.analysis.mode_spectrum(la.Metapopulation(SPOTS, la.Lattice(4), (0, 1)), [1, 1.8])
    np.testing.assert_allclose(sessile.bands, [[0.2925 / 0.35, np.inf]])
    assert sessile.critical_eps == 0


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0.1, 0.003])
def test_a_large_lattice_gives_the_same_figures_from_a_few_modes(eps, monkeypatch):
    system = la.Metapopulation(SPOTS, la.Lattice((17, 23)), eps=eps)
    every = la.analysis.mode_spectrum(system, [1, 1.8])
    monkeypatch.setattr(modes, "ALL_MODES_UP_TO", 10)
    picked = la.analysis.mode_spectrum(system, [1, 1.8])
    assert not picked.complete and picked.growing == every.growing > 0
    assert (picked.rate, picked.critical_eps) == pytest.approx((every.rate, every.critical_eps))


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0.5, 1e-5])
def test_an_uneven_equilibrium_on_a_masked_lattice(eps):
    local = la.with_parameters(SPOTS, K=np.random.default_rng(0).uniform(4, 9, (4, 5)))
    system = la.Metapopulation(local, la.Lattice((4, 5), habitat=HABITAT), (0.4, 0.9), eps=eps)
    point = la.stability(system).equilibria[0]
    assert point.stable and point.state[:, HABITAT].min() > 0.1
    np.testing.assert_allclose(system(point.state), 0, atol=1e-9)
    assert point.spectral_abscissa == pytest.approx(whole_spectrum(system, point.state).real.max())


@pytest.mark.slow
@pytest.mark.parametrize(("space", "eps"), [(la.Lattice((6, 7)), 1e-3), (WIND, 0.05)])
def test_the_rightmost_eigenvalues_from_sparse_solves(space, eps, monkeypatch):
    monkeypatch.setattr(sparse_flow, "DENSE_UP_TO", 10)
    system = la.Metapopulation(CYCLE, space, eps=eps)
    state = np.random.default_rng(0).uniform(0.05, 1, system.state_shape)
    expected = -np.sort(-whole_spectrum(system, state).real)[:6]
    np.testing.assert_allclose(la.analysis.leading_eigenvalues(system, state).real, expected, 1e-7)


@pytest.mark.slow
def test_a_closed_epidemic_on_an_uneven_network_keeps_its_total():
    def sis(x, beta=2.0):
        flow = beta * x[0] * x[1] - x[1]
        return jnp.stack([-flow, flow])

    links = np.random.default_rng(0).uniform(size=(5, 5))
    system = la.Metapopulation(sis, la.Network(links), (1, 0.3), continuous=True, eps=0.1)
    point = la.stability(system, start=[2, 1]).equilibria[0]
    assert point.stable and point.state.sum() == pytest.approx(15)
    second = np.sort(whole_spectrum(system, point.state).real)[-2]
    assert point.spectral_abscissa == pytest.approx(second)


@pytest.mark.slow
def test_a_bifurcation_in_eps_is_at_the_ends_of_the_band():
    space = la.Lattice((1, 4), habitat=np.array([[True, True, True, False]]))
    system = la.Metapopulation(SPOTS, space, eps=0.001)
    critical = la.analysis.mode_spectrum(system, [1, 1.8]).critical_eps
    found = la.bifurcation(system, "eps", (0.5 * critical, 1.5 * critical))
    uniform = [p for p in found.points if p.mode and p.state[-2] > 1]
    assert [p.parameter for p in uniform] == pytest.approx([critical], rel=1e-5)
    assert "conserved" not in found.settings


@pytest.fixture(scope="module")
def in_step():
    return la.analysis.cycle_synchrony(
        la.Metapopulation(CYCLE, la.Lattice(10), (0.01, 1), eps=0.03)
    )


@pytest.mark.slow
def test_the_synchrony_reference_values(in_step, tmp_path):
    assert in_step.cycle.period == pytest.approx(15.2714475, abs=1e-6)
    np.testing.assert_allclose(in_step.bands, [[0.4648728, 1.8137318]], atol=1e-6)
    assert in_step.critical_eps == pytest.approx(0.0188233, abs=1e-7) and not in_step.attracts
    np.testing.assert_allclose(
        in_step.rate_at([0.1, 1, 4]), [-0.0625130, 0.0169882, -0.0637603], atol=1e-6
    )
    in_step.save(tmp_path / "cycle.nc")
    assert la.plot.draw(tmp_path / "cycle.nc").axes[1].get_title().endswith("eps < 0.0188")


@pytest.mark.slow
@pytest.mark.parametrize(("share", "rate"), [(0.8, -0.01271), (1.25, 0.00920)])
def test_the_perturbed_lattice_has_the_predicted_rate(in_step, share, rate):
    space, eps, cycle = la.Lattice(10), share * in_step.critical_eps, in_step.cycle
    taus, shapes = np.linalg.eigh(space.transfer.toarray())
    assert in_step.rate_at((1 - taus[:-1]) / eps).max() == pytest.approx(rate, abs=1e-5)
    start = np.multiply.outer(cycle.states[0], 1 + 1e-4 * shapes[:, -2]).reshape(2, 10, 10)
    system = la.Metapopulation(CYCLE, space, (0.01, 1), eps=eps)
    run = la.simulate(
        system, start, times=cycle.period * np.arange(7), snapshots=1, tolerance=1e-11
    )
    sizes = np.log(run.snapshots[:, 0]).std(axis=(1, 2))
    assert np.log(sizes[6] / sizes[4]) / (2 * cycle.period) == pytest.approx(rate, abs=1e-4)


@pytest.mark.slow
def test_a_cycle_with_crowded_moves_in_a_current_against_the_whole_monodromy_matrix():
    local = la.with_parameters(CYCLE, K=1.6, b=12)
    system = la.Metapopulation(local, CURRENT, fleeing, eps=0.5)
    found = la.analysis.cycle_synchrony(system)

    def rates(eps):
        whole = la.with_parameters(system, eps=eps)
        flat = lambda x: whole(x.reshape(2, 7)).ravel()
        both = jax.jit(
            lambda y: jnp.append(flat(y[:14]), jax.jacfwd(flat)(y[:14]) @ y[14:].reshape(14, 14))
        )
        first = np.append(np.repeat(found.cycle.states[0], 7), np.eye(14))
        with jax.enable_x64(True):
            span = (0, found.cycle.period)
            end = solve_ivp(lambda _, y: both(y), span, first, "DOP853", rtol=1e-11, atol=1e-14)
        multipliers = np.linalg.eigvals(end.y[14:, -1].reshape(14, 14))
        uniform = [np.argmin(np.abs(multipliers - own)) for own in (1, *found.cycle.multipliers)]
        uneven = np.delete(multipliers, uniform)
        return np.log(np.abs(uneven)) / found.cycle.period

    assert found.rate == pytest.approx(rates(0.5).max(), abs=1e-6)
    assert rates(0.999 * found.critical_eps).max() < 0 < rates(1.001 * found.critical_eps).max()


@pytest.mark.slow
def test_equal_mobilities_always_keep_in_step(command):
    line = "stability --model rosenzweig-macarthur --set K=5 --set q=0 --size 16 --mobility 0.5"
    found = command.json(f"{line} --eps 0.001 --synchrony")["synchrony"]
    assert found["attracts"] and found["bands"] == [] and found["growing"] == 0
    second = np.linalg.eigvalsh(la.Lattice(16).transfer.toarray())[-2]
    assert found["rate"] == pytest.approx(-0.5 * (1 - second) / 0.001, rel=1e-6)
