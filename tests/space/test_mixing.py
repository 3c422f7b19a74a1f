import numpy as np
import pytest
import scipy.sparse

import lattice_agg as la
from lattice_agg.space import mixing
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
