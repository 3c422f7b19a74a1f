"""The mistakes of someone new to JAX: each is told with a remedy, and none passes in silence."""

import math
import re
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.studies.examples import MOTH

DOCS = Path(__file__).parents[2] / "docs"


def build(model):
    return la.Metapopulation(model, la.Lattice(2), mobility=(1, 1))


def assigns(x):
    x[0] = 1.0
    return x


def fills(x):
    result = np.zeros(2)
    result[0] = x[0]
    return result


def caret_in_default(x, K=10 ^ 4):
    return x / K


def counts(x, steps=3):
    return x * len(range(steps))


MISTAKES = [
    (lambda x: x if x[0] > 1 else 2 * x, "jnp.where"),
    (lambda x: x * max(x[0], 1), "jnp.maximum"),
    (lambda x: np.exp(x), "jnp.exp for np.exp"),
    (lambda x: x * math.exp(x[0]), "jnp.exp for math.exp"),
    (lambda x: exp(x), "Write jnp.exp"),  # noqa: F821
    (assigns, "x.at[0].set"),
    (fills, "jnp.array([n, p])"),
    (lambda x: jnp.array(x[0], x[1]), "square brackets"),
    (lambda x: x * x[x > 1].sum(), "jnp.where(x > 1"),
    (lambda x: x ^ 2, "x**2"),
    (lambda x: x * (1.5 ^ 2), "x**2"),
    (caret_in_default, "1e4 for 10^4"),
    (counts, "steps: int = 3"),
    (lambda x: None, "with return"),
    (lambda n, p: (n, p), "one vector"),
    (lambda x: x * x[2], "reads entry 2 (counted from 0) of a state of 2"),
]
DOUBTFUL = [
    (lambda x: x * x[-3], "reads entry -3"),
    (lambda x: x * (2 * x)[2], "reads entry 2 (counted from 0) of an array of 2"),
    (lambda x: x * jnp.ones((4, 3))[1, 3], "the last [2]"),
    (lambda x, r=np.ones(3): x * r[3], "reads entry 3"),  # noqa: B008
    (lambda x: jax.jit(lambda y: y * y[2])(x), "reads entry 2"),
    (lambda x: x.at[2].set(1.0), "writes entry 2"),
    (lambda x: x.at[2].add(1.0), "writes entry 2"),
]


@pytest.mark.parametrize(("model", "remedy"), MISTAKES)
def test_a_mistake_is_told_with_its_remedy(model, remedy):
    with pytest.raises(la.InputError, match=re.escape(remedy)):
        build(model)


@pytest.mark.parametrize(("model", "told"), DOUBTFUL)
def test_another_index_out_of_range_is_warned_of(model, told):
    with pytest.warns(UserWarning, match=re.escape(told)):
        build(model)


def test_the_line_is_named():
    for model, offset in ((assigns, 1), (caret_in_default, 0)):
        with pytest.raises(
            la.InputError, match=rf"line {model.__code__.co_firstlineno + offset}\)"
        ):
            build(model)


def test_sound_indices_and_a_true_exclusive_or_pass():
    def model(x):
        either = (x[0] > 1) ^ (x[-1] > 1)
        return x.at[-2].set(x[jnp.argmax(x)] * either).at[1].add(jnp.cumsum(x)[1])

    assert build(model).state_shape == (2, 2, 2)


def test_a_constant_that_was_rounded_to_float32_is_warned_of():
    rounded, exact = (jnp.array(values, jnp.float32) for values in ([1.1, 0.3], [3, 0.25]))
    with pytest.warns(UserWarning, match="float32"):
        build(lambda x: x * rounded)
    with warnings.catch_warnings(action="error"):
        build(lambda x: x * exact * np.array([1.1, 0.3]) * jnp.array([1.1, 0.3]))


def test_the_tutorial_shows_the_example_file():
    assert f"```python\n{MOTH}```" in (DOCS / "tutorial-equations.md").read_text()
