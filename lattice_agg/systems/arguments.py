"""Checks of the arguments that several kinds of system take."""

import warnings
from collections.abc import Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Scalar


def square(
    name: str, value: object, size: int | None = None, *, stacked: bool = False
) -> np.ndarray:
    """A finite square matrix or, if `stacked`, perhaps a sequence of them."""
    matrix = cast(np.ndarray, jnp.asarray(value)) if is_traced(value) else finite(name, value)
    if getattr(value, "dtype", None) == np.float32 and not is_traced(value):
        # jax.numpy makes float32 by default. The shortest decimals are what was typed.
        matrix = np.asarray(value).astype(str).astype(np.float64)
    shape = np.shape(matrix)
    if len(shape) not in (2, 2 + stacked) or shape[-1] != shape[-2] or 0 in shape:
        raise InputError(f"{name} has shape {shape}. Give a square matrix.")
    if size is not None and shape[-1] != size:
        raise InputError(f"{name} has {shape[-1]} rows. All matrices need the same {size}.")
    return matrix


def warn_unless_conserving(migration: np.ndarray) -> None:
    if is_traced(migration):
        return
    if np.abs(migration.sum(axis=-2)).max() > 1e-6 * np.abs(migration).max():
        warnings.warn(
            "The columns of migration do not sum to 0, so it creates or destroys individuals. "
            "Entry [i, j] is the rate from site j to site i, and the diagonal holds the losses.",
            stacklevel=3,
        )


def checked_eps(eps: Scalar, maximum: float = np.inf) -> float:
    if is_traced(eps):
        return cast(float, eps)
    value = finite("eps", eps)
    if value.ndim or not 0 < value <= maximum:
        bound = "" if maximum == np.inf else f" and at most {maximum:g}"
        raise InputError(f"eps must be one number above 0{bound}, not {eps}.")
    return float(value)


def steps_or_eps(k: int | None, eps: float | None) -> tuple[int | None, float | None]:
    """(k, None) in slow time units, or (None, eps) in fast ones."""
    if eps is None:
        return k if is_traced(k) else whole_number("k", 1 if k is None else k), None
    if k is not None:
        raise InputError("Give k for slow time units or eps for fast ones, and not both.")
    return None, checked_eps(eps, maximum=1)


# Field metadata: the checks that `with_parameters` repeats.
AS_EPS = {"check": checked_eps}
AS_EPS_OF_A_MAP = {"check": lambda eps: checked_eps(eps, maximum=1)}
AS_K = {"check": lambda k: whole_number("k", k)}


def vector(name: str, value: object, size: int) -> np.ndarray:
    """`size` finite numbers; ones if there is no value."""
    values = np.ones(size) if value is None else np.atleast_1d(finite(name, value))
    if values.shape != (size,):
        raise InputError(f"{name} has shape {values.shape}. Give {size} numbers.")
    return values


def variable_names(names: Sequence[str] | None, size: int, stem: str = "x") -> tuple[str, ...]:
    if names is None:
        return tuple(f"{stem}{i + 1}" for i in range(size))
    if len(names) != size:
        raise InputError(f"Give {size} names, one per variable, not {len(names)}.")
    return tuple(map(str, names))
