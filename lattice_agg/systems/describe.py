"""A model's name and values as plain data."""

import functools

import numpy as np

from lattice_agg.base.digest import digest
from lattice_agg.base.types import ArrayLike
from lattice_agg.systems.parameters import Parametrised, PerCell

LONGEST_LIST = 32


def plain(value: ArrayLike | PerCell) -> object:
    """A number, a short list, or the fingerprint of a large array."""
    array = np.asarray(value.values if isinstance(value, PerCell) else value)
    return array.tolist() if array.size <= LONGEST_LIST else f"array {digest(array)}"


def name_of(model: object) -> str:
    """The name of a function, or of the class of a callable object or of a method."""
    model = model.function if isinstance(model, Parametrised) else model
    while isinstance(model, functools.partial):
        model = model.func
    owner = getattr(model, "__self__", model)
    return getattr(owner, "model_name", None) or getattr(owner, "__name__", type(owner).__name__)
