import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la
from tests import reference

CLASSIC = la.models.NicholsonBailey()
START = reference.six_by_seven_start()


def test_a_step_follows_the_dtype_of_its_input():
    system = la.Metapopulation(CLASSIC, la.Lattice((6, 7)), (0.4, 0.9), k=3)
    expected = reference.generation(START, reference.classic, (0.4, 0.9), 3)
    np.testing.assert_allclose(system(START), expected, rtol=1e-13)
    assert system(jnp.asarray(START, jnp.float32)).dtype == np.float32
    assert not jax.config.jax_enable_x64


@pytest.mark.medium
@pytest.mark.parametrize("method", ["stencil", "slices", "conv"])
def test_gradients_equal_finite_differences_though_the_model_divides_by_a_density(method):
    habitat = np.ones((6, 7), bool)
    habitat[2, 3] = False

    def ratio_dependent(state, a=0.3):
        n, p = state
        return jnp.stack([2 * n * jnp.exp(-a * p / n), p])

    def hosts(values):
        local = lambda state: ratio_dependent(state, values[0])
        system = la.Metapopulation(local, la.Lattice((6, 7), habitat=habitat), values[1:], k=2)
        return (
            jax.vmap(lambda state: system(state, method=method))(START[None] * habitat) ** 2
        ).sum()

    with jax.enable_x64(True):
        at, hosts = jnp.array([0.3, 0.4, 0.9]), jax.jit(hosts)
        differences = [(hosts(at + step) - hosts(at - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(jax.grad(hosts)(at), differences, rtol=1e-6)


def test_a_plain_function_reveals_its_species_and_parameters():
    def three(state, r=2, ages: int = 3):
        return r * jnp.ones(ages) * state[0]

    system = la.with_parameters(la.Metapopulation(three, la.Lattice(2)), r=5)
    np.testing.assert_allclose(system(np.ones((3, 2, 2))), 5)


@pytest.mark.parametrize(
    ("local", "options", "message"),
    [
        (CLASSIC, {"mobility": (1.2, 1)}, "from 0 to 1"),
        (CLASSIC, {"mobility": (np.nan, 1)}, "from 0 to 1"),
        (CLASSIC, {"mobility": (1, 1, 1)}, "2 species"),
        (CLASSIC, {"k": 0}, "k must be at least 1"),
        (CLASSIC, {"k": 1.5}, "whole number"),
        (CLASSIC, {"order": "both"}, "Choose from"),
        (lambda state: np.exp(state), {}, "Use jax.numpy"),
        (lambda state: state[:1], {"mobility": (1, 1)}, r"returned shape \(1,\)"),
        (la.models.NicholsonBailey(a=np.ones((2, 5))), {}, r"Parameter a has shape \(2, 5\)"),
        (la.models.LogisticNicholsonBailey(K=np.zeros((4, 4))), {}, "K must be above 0"),
    ],
)
def test_bad_systems_are_refused(local, options, message):
    with pytest.raises(la.InputError, match=message):
        la.Metapopulation(local, la.Lattice(4), **options)


@pytest.mark.medium
def test_the_library_changes_no_global_setting_and_the_command_starts_without_jax():
    script = """
import sys, lattice_agg.cli.main
assert not {"jax", "numpy", "matplotlib"} & set(sys.modules)
import jax, lattice_agg as la
before = dict(jax.config.values)
for name in la.__all__: getattr(la, name)
la.simulate(la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(3)), generations=1)
assert {name: jax.config.values[name] for name in before} == before
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
