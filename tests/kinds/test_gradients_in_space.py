"""`grad` and `vmap` through the simulation of a metapopulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import lattice_agg as la

slow = pytest.mark.slow
LINKS = np.array([[0, 0.7, 0.3], [0.5, 0, 0.5], [0.9, 0.1, 0]])
RATES = np.array([0.8, 1.1, 1.3])
START = np.array([[1.0, 2.0, 4.0]])


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def linear(n, r=1.0):
    return r * n


def last(system, *args, **options):
    return la.simulate(system, *args, **options).totals[..., -1, 0].sum()


def differences(output, at):
    return [(output(at + h) - output(at - h)) / 2e-5 for h in 1e-5 * np.eye(len(at))]


@slow
@pytest.mark.parametrize("continuous", [False, True])
def test_a_map_a_mobility_and_the_start_against_matrix_algebra(continuous):
    def output(p):
        system = la.Metapopulation(linear, la.Network(LINKS), p[:1], continuous=continuous)
        system = la.with_parameters(system, r=la.PerCell(p[1:4]))
        return last(system, p[None, 4:], **{"duration" if continuous else "generations": 3})

    def exact(p):
        moves, rates = p[0] * (LINKS.T - np.eye(3)), np.diag(p[1:4])
        step = scipy.linalg.expm(rates + moves) if continuous else rates @ (np.eye(3) + moves)
        return (np.linalg.matrix_power(step, 3) @ p[4:]).sum()

    at = np.array([0.4, *RATES, *START[0]])
    np.testing.assert_allclose(jax.grad(output)(at), differences(exact, at), 1e-6)


@slow
@pytest.mark.parametrize("aggregated", [False, True])
def test_noise_is_that_of_the_untraced_run(aggregated):
    def output(sd):
        system = la.Metapopulation(linear, la.Network(LINKS), [0.4], noise=la.Noise(sd))
        return last(la.aggregate(system) if aggregated else system, START, 3, seed=5, member=2)

    at = np.array([0.3])
    np.testing.assert_allclose(jax.grad(output)(at), differences(output, at), 1e-6)


@slow
def test_what_an_untraced_run_refuses_is_nan():
    system = la.Metapopulation(linear, la.Lattice((1, 3), habitat=[[True, True, False]]))
    output = lambda m, x: last(la.with_parameters(system, mobility=m), x[None, None], 2)
    starts = jnp.array([[1.0, 2, 0], [1, 2, 0], [1, 2, 1]])
    totals = jax.vmap(output)(jnp.array([[0.5], [1.5], [0.5]]), starts)
    np.testing.assert_allclose(totals, [3, np.nan, np.nan])


@slow
def test_individuals_are_refused_even_where_the_model_draws_them():
    young = lambda n, *, key, r=1.0: jax.random.poisson(key, r * n)
    system = la.Metapopulation(young, la.Network(LINKS), [0.4], individuals=True)
    with pytest.raises(la.InputError, match="individuals=True cannot be differentiated"):
        jax.grad(lambda r: last(la.with_parameters(system, r=r), START, 2))(1.1)


def test_a_random_start_is_not_scaled_by_traced_parameters():
    output = lambda r: last(la.Metapopulation(lambda n: r * n / (1 + n), la.Lattice(3)))
    with pytest.raises(la.InputError, match="Start\\(kind, scale"):
        jax.grad(output)(2.0)
