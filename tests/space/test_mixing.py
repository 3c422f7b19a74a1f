import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import lattice_agg as la
from lattice_agg.space import irreversible, mixing, spectrum
from tests import reference


@pytest.mark.parametrize(
    ("side", "m2"),
    [(10, 0.9658595600), (30, 0.9959843303), (50, 0.9985399905), (100, 0.9996324008)],
)
def test_second_modulus_of_a_reflecting_lattice(side, m2):
    assert mixing.second_moduli(la.Lattice(side), 1.0) == pytest.approx([m2], abs=1e-10)


def test_a_chequerboard_that_never_fades_is_found_on_a_large_lattice():
    space = la.Lattice(30, "periodic", kernel=4)
    assert mixing.second_moduli(space, 1.0) == pytest.approx([1], abs=1e-12)
    assert mixing.cycle_length(space) == 2


def test_a_drift_settles_in_proportion_to_its_exponential():
    drift = np.random.default_rng(0).normal(size=(5, 6))
    shares = mixing.settled_shares(la.Lattice((5, 6), drift=drift))
    np.testing.assert_allclose(shares, np.exp(drift).ravel() / np.exp(drift).sum(), rtol=1e-12)


def test_a_lopsided_kernel_settles_where_repeated_steps_lead():
    kernel = [[0, 1, 0], [1, 0, 3], [0, 1, 0]]
    limit = np.linalg.matrix_power(reference.dense_step((3, 4), 0.5, kernel=kernel), 2000)[:, 0]
    np.testing.assert_allclose(mixing.settled_shares(la.Lattice((3, 4), kernel=kernel)), limit)


def test_rings_and_chains():
    np.testing.assert_array_equal(la.Network.ring(4).transfer.toarray()[0], [0, 0.5, 0, 0.5])
    np.testing.assert_array_equal(la.Network.chain(3).transfer.toarray()[0], [0.5, 0.5, 0])
    assert la.Network(scipy.sparse.csr_array(np.ones((3, 3)))) == la.Network(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: la.Lattice((0, 3)), "rows must be at least 1"),
        (lambda: la.Lattice(3, "mirror"), "Choose from: reflecting"),
        (lambda: la.Lattice(3, habitat=np.ones((2, 3))), r"shape \(2, 3\)"),
        (lambda: la.Lattice(2, habitat=[[0.5, 1], [1, 1]]), "true or false"),
        (lambda: la.Lattice(3, kernel=[[1, 1]]), "odd sides"),
        (lambda: la.Lattice(10**6), "GiB"),
        (lambda: la.Network([[0, -1], [1, 0]]), "at least 0"),
        (lambda: la.Network(np.ones((2, 3))), "square"),
    ],
)
def test_bad_spaces_are_refused(build, message):
    with pytest.raises(la.InputError, match=message):
        build()


def awkward_spaces():
    rng = np.random.default_rng(3)
    places = rng.normal(0, 1, (500, 2)) + 9 * rng.integers(0, 2, (500, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    links = scipy.sparse.random_array((500, 500), density=0.01, rng=0)
    yield "clusters with weak links", la.Network(np.exp(-2.5 * distances) - np.eye(500))
    yield "random links", la.Network(links + links.T)
    yield "one-way links", la.Network(links + la.Network.ring(500).transfer)
    yield "a ring that almost swings", la.Network.ring(501)
    yield "fragments", la.Lattice(40, habitat=rng.uniform(size=(40, 40)) < 0.38)
    yield "holes", la.Lattice((25, 36), habitat=rng.uniform(size=(25, 36)) < 0.7)
    yield "a drift", la.Lattice(24, drift=rng.normal(size=(24, 24)))
    yield "absorbing", la.Lattice(22, "absorbing")
    yield "a torus that swings", la.Lattice((21, 23), "periodic", kernel=4)


@pytest.mark.medium
@pytest.mark.parametrize("two_levels", [False, True])
@pytest.mark.parametrize("space", [pytest.param(s, id=name) for name, s in awkward_spaces()])
def test_every_road_to_the_mixing_time_equals_dense_eigenvalues(space, two_levels, monkeypatch):
    monkeypatch.setattr(spectrum, "TWO_LEVELS_FROM", 1 if two_levels else 10**9)
    step = mixing.step_matrix(space, 1.0).toarray()
    blocks = [step[np.ix_(cells, cells)] for cells in mixing.components(space)]
    expected = [np.sort(np.abs([0, *np.linalg.eigvals(block)]))[-2] for block in blocks]
    found = mixing.second_moduli.__wrapped__(space, 1.0)
    np.testing.assert_allclose(1 - np.array(found), 1 - np.array(expected), rtol=1e-6, atol=1e-14)


def test_each_component_settles_and_cycles_on_its_own():
    one_way = lambda size: np.roll(np.eye(size), 1, axis=1)
    draining = [[0, 1, 0], [0, 1, 3], [0, 1, 1]]
    space = la.Network(scipy.linalg.block_diag(one_way(3), draining, [[0]], one_way(4)))
    expected = [*[1 / 3] * 3, 0, 0.4, 0.6, 1, *[1 / 4] * 4]
    np.testing.assert_allclose(mixing.settled_shares(space), expected)
    assert mixing.cycle_length(space) == 4


@pytest.mark.parametrize("rise", [60, -60, 600])
def test_a_slope_and_two_distant_hills_settle_exactly(rise):
    along = np.linspace(0, 1, 40)
    for profile in (rise * along, abs(rise) * np.cos(2 * np.pi * along) + along):
        drift = np.tile(profile, (3, 1))
        expected = np.exp(drift - drift.max()).ravel()
        shares = mixing.settled_shares(la.Lattice((3, 40), drift=drift))
        np.testing.assert_allclose(shares, expected / expected.sum(), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("turn", [1, -1])
def test_a_wind_settles_whichever_way_it_blows_and_two_hills_in_it_are_refused(turn):
    kernel = np.array([[1, 1, 2], [1, 0, 9], [1, 1, 1]])[:, ::turn]
    space = la.Lattice((3, 60), kernel=kernel)
    limit = np.linalg.matrix_power(space.transfer.toarray(), 2**12)[:, 0]
    np.testing.assert_allclose(mixing.settled_shares(space), limit, rtol=1e-8)
    hills = np.tile(100 * np.cos(np.linspace(0, 2 * np.pi, 60)), (3, 1))
    with pytest.raises(la.AggregationError, match="all but cut off"):
        mixing.settled_shares(la.Lattice((3, 60), kernel=kernel, drift=hills))


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
@pytest.mark.parametrize("holes", [0, 1])
def test_the_slowest_wave_in_a_wind_equals_dense_eigenvalues(boundary, holes, monkeypatch):
    monkeypatch.setattr(irreversible, "DENSE_UP_TO", 10)
    habitat = np.arange(20 * 24).reshape(20, 24) >= holes
    space = la.Lattice((20, 24), boundary, habitat, kernel=[[0, 0, 3], [0, 1, 3], [0, 1, 3]])
    expected = np.sort(np.abs(np.linalg.eigvals(space.transfer.toarray())))[-2]
    assert mixing.second_moduli.__wrapped__(space, 1.0) == pytest.approx([expected], rel=1e-7)
