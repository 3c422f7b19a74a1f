"""The interface that every dispersal method implements."""

import abc
from collections import defaultdict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.checks import one_of
from lattice_agg.base.types import ArrayT, Count

METHODS = ("stencil", "slices", "conv")
DEFAULT_METHODS = {"cpu": "stencil", "gpu": "slices", "tpu": "conv"}

Rates = Any  # whatever a method works out from one species' mobility


def choose_method(method: str | None, platform: str) -> str:
    if method is None:
        return DEFAULT_METHODS.get(platform, "slices")
    return one_of("method", method, METHODS)


class Dispersal(eqx.Module):
    """The k steps of a generation, for one species at a time.

    A *field* has the shape of the space. *Cells* are the same numbers in the order that
    suits the method, with zeros where `valid` is false.
    """

    valid: np.ndarray

    @abc.abstractmethod
    def rates(self, mobility: jax.Array) -> list[Rates]:
        """Per species. They are worked out once, outside the loop over generations."""

    @abc.abstractmethod
    def repeat(self, cells: jax.Array, rates: Rates, k: Count) -> jax.Array:
        """The cells after k steps."""

    def lay_out(self, field: ArrayT) -> ArrayT:
        return field

    def restore(self, cells: jax.Array) -> jax.Array:
        return cells


class Stepwise(Dispersal):
    """x' = mu * (arrivals) + (1 - mu + mu * blocked) * x, which adds only non-negative terms."""

    blocked: np.ndarray  # the share of a cell's emigrants that end up staying

    @abc.abstractmethod
    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        """One dispersal step."""

    def rates(self, mobility: jax.Array) -> list[Rates]:
        """The factors on the arrivals and on the cell itself."""
        blocked = jnp.asarray(self.blocked, mobility.dtype)
        return [(share, (1 - share) + share * blocked) for share in mobility]

    def repeat(self, cells: jax.Array, rates: Rates, k: Count) -> jax.Array:
        return lax.fori_loop(0, k, lambda _, cells: self.step(cells, rates), cells)


def weighted_sum(
    kept: jax.Array, move: jax.Array, shares: list[float], arrivals: list[jax.Array]
) -> jax.Array:
    """kept + move * the sum of share * arrivals, with one multiplication per distinct share."""
    groups = defaultdict(list)
    for share, term in zip(shares, arrivals, strict=True):
        groups[share].append(term)
    for share, terms in groups.items():
        kept = kept + (move * share) * _balanced_sum(terms)
    return kept


def _balanced_sum(terms: list[jax.Array]) -> jax.Array:
    """A tree of additions, which the processor overlaps better than a chain."""
    half = len(terms) // 2
    return _balanced_sum(terms[:half]) + _balanced_sum(terms[half:]) if half else terms[0]
