"""The interface that every dispersal method implements."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.checks import one_of
from lattice_agg.base.types import ArrayT, Count

METHODS = ("stencil", "conv")

Buffer = Any
Rates = tuple[jax.Array, jax.Array]


def choose_method(method: str | None, platform: str) -> str:
    if method is None:
        return "stencil" if platform == "cpu" else "conv"
    return one_of("method", method, METHODS)


class Dispersal(eqx.Module):
    """x' = mu * (arrivals) + (1 - mu + mu * blocked) * x, for one species.

    A *field* has the shape of the space. *Cells* are the same numbers in the order that
    suits the method, with zeros where `valid` is false. A *buffer* is cells plus whatever
    working room the method keeps between steps. Only non-negative terms are ever added.
    """

    valid: np.ndarray
    blocked: np.ndarray  # the share of a cell's emigrants that end up staying

    @abc.abstractmethod
    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        """One dispersal step."""

    def rates(self, mobility: jax.Array) -> Rates:
        """The factors on the arrivals and on the cell itself."""
        return mobility, (1 - mobility) + mobility * jnp.asarray(self.blocked, mobility.dtype)

    def lay_out(self, field: ArrayT) -> ArrayT:
        return field

    def restore(self, cells: jax.Array) -> jax.Array:
        return cells

    def load(self, cells: jax.Array) -> Buffer:
        return cells

    def read(self, buffer: Buffer) -> jax.Array:
        return buffer

    def store(self, buffer: Buffer, cells: jax.Array) -> Buffer:
        return cells

    def repeat(self, buffer: Buffer, rates: Rates, k: Count) -> tuple[Buffer, jax.Array]:
        """The cells after k steps, and the spent buffer for `store` to reuse."""
        cells = lax.fori_loop(0, k, lambda _, cells: self.step(cells, rates), buffer)
        return cells, cells
