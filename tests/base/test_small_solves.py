import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lattice_agg.base.small_solves import solve_each
from lattice_agg.kinds.linear import blocks, radau


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("size", [1, 2, 9])
def test_solutions_are_those_of_numpy(size):
    random = np.random.default_rng(size)
    matrices, right = random.normal(size=(4, 5, size, size)), random.normal(size=(size, 3))
    if size > 1:
        matrices[..., 0, 0] = 0  # needs pivoting
    found = solve_each(jnp.asarray(matrices), right)
    np.testing.assert_allclose(found, np.linalg.solve(matrices, right), rtol=1e-9)


def test_a_singular_matrix_gives_no_number():
    assert not np.isfinite(solve_each(jnp.ones((1, 2, 2)), np.eye(2))).any()


def test_second_derivatives_are_those_of_lapack():
    matrix, right = np.random.default_rng(0).normal(size=(2, 1, 3, 3))

    def curvature(solve):
        return jax.jit(jax.hessian(lambda m: jnp.sin(solve(m, right + m**2)).sum()))(matrix)

    np.testing.assert_allclose(curvature(solve_each), curvature(jnp.linalg.solve), rtol=1e-9)


def test_the_solves_at_every_age_avoid_the_calls_that_can_deadlock():
    def both(rates):
        return radau.propagators(rates, np.ones(7)), blocks.settled(np.ones((1, 2)), rates)

    lowered = lambda function: jax.jit(function).lower(jnp.ones((7, 3, 2, 2))).as_text()
    assert "custom_call" in lowered(jnp.linalg.inv)
    assert "custom_call" not in lowered(both)
