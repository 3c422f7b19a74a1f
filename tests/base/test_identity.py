import functools
import os
import subprocess
import sys
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from scipy.interpolate import PchipInterpolator

import lattice_agg as la
from lattice_agg.base.identity import identify

LEVEL = 1.0


def traced(function):
    return identify(jax.make_jaxpr(lambda x: function(x))(np.ones(2, np.float32)))


def through_callback(level):
    return lambda x: jax.pure_callback(lambda x: x * level, x, x)


@pytest.mark.parametrize(
    "build",
    [
        lambda level: lambda x: jnp.where(x < level, 0, x),
        lambda level: lambda x: x * np.append(np.ones(5000), level)[-2:],
        lambda level: lambda x: x * jnp.sum(np.insert(np.ones(5000), 2500, level)),
        lambda level: lambda x: jax.jit(lambda x: x + level)(x),
        lambda level: lambda x: x ** int(level + 1),
        lambda level: lambda x: jax.lax.fori_loop(0, int(level), lambda _, x: 2 * x, x),
        lambda level: lambda x: jax.lax.cond(x[0] > 9, lambda: x + level, lambda: x),
        lambda level: lambda x: jax.nn.relu(x - level),
        lambda level: lambda x: x + jax.random.uniform(jax.random.key(int(level))),
        through_callback,
    ],
)
def test_a_program_is_known_by_every_value_in_it_and_by_nothing_else(build):
    assert traced(build(1.0)) == traced(build(1.0)) != traced(build(2.0))


def test_the_order_of_operands_counts():
    assert traced(lambda x: x[0] - x[1]) != traced(lambda x: x[1] - x[0])


def helper(age):
    return LEVEL * age if age < 5 else helper(age - 5)


class Rates:
    def __init__(self, level):
        self.table = {"young": np.array([level, 3])}

    def at(self, age):
        return self.table["young"] * helper(age)


@pytest.mark.parametrize(
    "build",
    [
        lambda level: lambda age: np.exp(-level * age),
        lambda level: lambda age, level=level: level,
        lambda level: functools.partial(max, level),
        lambda level: Rates(level).at,
        lambda level: PchipInterpolator([0, 1, 2], [1, level, 1]),
        lambda level: pandas.Series(np.insert(np.ones(500), 250, level)),
    ],
)
def test_plain_python_is_known_by_its_code_and_what_it_reaches(build):
    assert identify(build(1.0)) == identify(build(1.0)) != identify(build(2.0))


def test_a_global_counts_though_it_is_read_by_a_helper_or_from_another_module(monkeypatch):
    config = types.ModuleType("config")
    config.rate = 1
    functions = [lambda age: helper(age), Rates(1).at, lambda age: config.rate]
    before = [identify(function) for function in functions]
    monkeypatch.setitem(globals(), "LEVEL", 2.0)
    config.rate = 2
    assert not set(before) & {identify(function) for function in functions}


@pytest.mark.slow
def test_libraries_may_lie_outside_the_interpreters_own_folders():
    paths = [str(Path(module.__file__).parents[1]) for module in (la, jax)]
    code = "import lattice_agg as la; print(la.models.build('refuge').names)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    done = subprocess.run([sys.executable, "-S", "-c", code], env=environment, capture_output=True)
    assert done.stdout.decode().strip() == str(la.models.build("refuge").names), done.stderr
