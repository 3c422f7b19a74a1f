"""How whole individuals are born: by a catalogue model's law, by the user's own, or as Poisson."""

import warnings

import jax
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver, is_traced
from lattice_agg.base.types import StateFunction
from lattice_agg.systems.local import evaluate, is_shipped
from lattice_agg.systems.noise import Noise
from lattice_agg.systems.occasion import at, needs, occasion_of, seed_key
from lattice_agg.systems.parameters import bare, parameters

# As they stand in a result's settings.
BY_LAW, SOLITARY = "by the model's law", "by the model's law, with solitary parasitoids"
OWN_DRAWS, POISSON = "drawn by the model", "Poisson round the model's values"


def births_of(local: StateFunction, one_cell: StateFunction, species: int, given: object) -> str:
    """`given` is the argument `individuals`, and `one_cell` the model without its maps."""
    if given == "solitary":
        if not getattr(local, "may_be_solitary", False):
            raise InputError(
                "individuals='solitary' is for the catalogue's hosts and parasitoids. "
                "Use individuals=True, and give your model a key with which it draws its young."
            )
        return SOLITARY
    if given not in (True, 1):
        raise InputError(f"individuals must be True, False or 'solitary', not {given!r}.")
    if is_shipped(local):
        return BY_LAW if hasattr(local, "offspring") else POISSON
    if "key" in needs(local) and _draws_whole_numbers(one_cell, species):
        return OWN_DRAWS
    if species > 1:
        warnings.warn(
            "Each species' next number is taken as an independent Poisson draw round the model's "
            "value. That leaves out the covariance between those eaten and those that eat them. "
            "For your own law, declare a key and return whole numbers.",
            stacklevel=2,
        )
    return POISSON


def check_births(local: StateFunction, births: str, noise: Noise | None) -> None:
    """A chance can be neither above 1, nor multiplied by noise."""
    if births == OWN_DRAWS and noise is not None:
        raise InputError(
            "Noise would make fractions of the whole numbers that this model draws. "
            "Draw the environment inside the model, or return the mean numbers from it."
        )
    chances = local.chances(births == SOLITARY) if births in (BY_LAW, SOLITARY) else {}  # type: ignore[attr-defined]
    for species, name in chances.items():
        value = bare(parameters(local)[name])
        if not is_traced(value) and np.max(value) > 1:
            raise InputError(f"With these individuals {name} is a chance. Keep it at 1 or below.")
        if noise is not None and noise.noisy()[species]:
            raise InputError(
                f"With these individuals {name} is a chance, which noise could raise above 1. "
                f"Set the sd of {local.species[species]} to 0."  # type: ignore[attr-defined]
            )


@driver
def _draws_whole_numbers(local: StateFunction, species: int) -> bool:
    states = np.ceil(np.exp(np.random.default_rng(0).uniform(0, 5, (32, species))))
    once = lambda state, t: evaluate(at(local, occasion_of(seed_key(0), 0, t)), state)
    if is_traced(results := jax.vmap(once)(states, np.arange(len(states)))):
        raise InputError(
            "Whether this model draws whole numbers cannot be told while it is traced. Build the "
            "system outside jit and vmap, and change its values inside with with_parameters."
        )
    return bool((np.nan_to_num(results) % 1 == 0).all())
