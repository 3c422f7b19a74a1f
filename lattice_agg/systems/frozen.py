"""Time and chance that would stand still, since JAX runs a user's Python code only once."""

import random
import types
import warnings

import jax
import numpy as np
from jax.extend import core

from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import identify, names_read, reachable
from lattice_agg.base.precision import driver
from lattice_agg.base.types import StateFunction
from lattice_agg.systems.local import is_shipped, trace
from lattice_agg.systems.occasion import arguments_of, needs

CLOCK_NAMES = ("t", "time", "generation", "gen", "year", "day", "season")
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
DRAWS = ("random_bits", "threefry2x32", "random_gamma", "rng_bit_generator")
USE_KEY = (
    "Declare a key with no default, as in f(state, *, key), and draw with jax.random.normal(key); "
    "or give a Metapopulation noise=la.Noise(...)."
)


@driver
def check_not_frozen(model: StateFunction, size: int) -> None:
    """Call once the model is known to take a state of this size."""
    if is_shipped(model):
        return
    for argument in arguments_of(model)[1:]:
        if argument.name in CLOCK_NAMES and argument.default is not argument.empty:
            warnings.warn(
                f"The argument {argument.name} has a default, so it is a constant, and will not "
                "advance with time. If it is the time, declare it as t with no default, as in "
                "f(state, *, t). If it is not, rename it.",
                stacklevel=2,
            )
    things = reachable(model)
    generators = [thing for thing in things if isinstance(thing, GENERATORS)]
    functions = [thing for thing in things if isinstance(thing, types.FunctionType)]
    suspect = bool(generators) or any("random" in names_read(f) for f in functions)
    luck = lambda: identify(generators, np.random.get_state(), repr(random.getstate()))
    before = suspect and luck()
    with jax.disable_jit(suspect):  # or a jitted helper would not run again
        first, second = trace(model, size), trace(model, size)
    if suspect and (luck() != before or identify(first) != identify(second)):
        raise InputError(
            "The model draws random numbers with NumPy or Python. It is compiled once, so one "
            f"draw would serve every cell and generation. {USE_KEY}"
        )
    if _constants(first.jaxpr) != _constants(second.jaxpr):
        raise InputError(
            "The model changes from one call to the next, as it would with a counter. It is "
            "compiled once, so it would stand still. For the time, declare t with no default, as "
            f"in f(state, *, t). For noise: {USE_KEY}"
        )
    if "key" not in needs(model) and _draws(first.jaxpr):
        warnings.warn(
            "The model draws from a fixed key, so every cell and generation gets the same draw. "
            + USE_KEY,
            stacklevel=2,
        )


def _constants(jaxpr: core.Jaxpr) -> str:
    """Less than its identity, which differs each time for a callback that cannot be read."""
    written = [a.val for step in jaxpr.eqns for a in step.invars if isinstance(a, core.Literal)]
    return identify(written, [_constants(inner) for inner in core.subjaxprs(jaxpr)])


def _draws(jaxpr: core.Jaxpr) -> bool:
    here = any(step.primitive.name in DRAWS for step in jaxpr.eqns)
    return here or any(map(_draws, core.subjaxprs(jaxpr)))
