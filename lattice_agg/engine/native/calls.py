"""The two calls into `native/handlers.cc`, which reads the operands in the order given here."""

import enum
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.types import Array, Count, DType, Scalar
from lattice_agg.engine.instructions import Code
from lattice_agg.engine.native.library import VECTOR_BYTES, target
from lattice_agg.engine.native.tables import Tables, tables_of
from lattice_agg.space.base import Space
from lattice_agg.space.dispersal import Dispersal, Rates


class Spread(enum.IntEnum):
    """What follows the totals in a record: the sum over species of the spatial variance ..."""

    NONE = 0
    ABSOLUTE = 1
    RELATIVE = 2  # ... or of that variance over the squared mean


class Limits(NamedTuple):
    """A run stops after so many generations. With a `high`, it also stops when a species' mean
    leaves the range from `low`, or when the spread is below `even_below` for a `streak` in a row,
    or when a density is negative.
    """

    generations: Count
    streak: Count = 0
    low: Scalar = np.nan
    high: Scalar = np.nan
    even_below: Scalar = np.nan
    least_unit: Scalar = 0.0  # stands in for a smaller mean, in a relative spread


class Stretch(NamedTuple):
    state: jax.Array
    record: jax.Array  # a row per generation; those beyond its length overwrite the last
    generations: jax.Array
    streak: jax.Array
    negative: jax.Array  # 1 if a density was below -noise times the largest mean


class NativeDispersal(Dispersal):
    """It has no derivative, so only the engine uses it."""

    tables: Tables
    threads: np.int32
    build: str = eqx.field(static=True)

    @classmethod
    def on(cls, space: Space, build: str, dtype: DType, threads: int) -> Self:
        tables = tables_of(space, VECTOR_BYTES[build] // np.dtype(dtype).itemsize, np.dtype(dtype))
        return cls(space.habitat, tables, np.int32(threads), build)

    def rates(self, mobility: jax.Array) -> list[Rates]:
        return list(mobility)

    def repeat(self, cells: jax.Array, rates: Rates, k: Count) -> jax.Array:
        result = jax.ShapeDtypeStruct(cells.shape, cells.dtype)
        call = jax.ffi.ffi_call(target("disperse", self.build), result, vmap_method="sequential")
        return call(cells, *self.tables, rates, _whole(k), self.threads)

    def generations(
        self,
        state: Array,
        maps: list[Array],
        code: Code,
        *,
        mobility: Array,
        k: Count,
        grow_first: bool,
        cells: Count,
        limits: Limits,
        spread: Spread,
        streak: Count,
        recorded: int,
        noise: float | None,
    ) -> Stretch:
        """Whole generations of one member, with the local model run by the kernel too."""
        count = jax.ShapeDtypeStruct((), np.int32)
        record = jax.ShapeDtypeStruct((recorded, len(state) + bool(spread)), np.float64)
        results = (jax.ShapeDtypeStruct(state.shape, state.dtype), record, count, count, count)
        call = jax.ffi.ffi_call(
            target("generations", self.build), results, vmap_method="sequential"
        )
        first = (state, *self.tables, mobility, _whole(k), self.threads)
        counts = (grow_first, int(spread), cells, streak, limits.generations, limits.streak)
        levels = (limits.low, limits.high, limits.even_below, limits.least_unit, noise or np.nan)
        return Stretch(
            *call(
                *first,
                jnp.array(maps, state.dtype),
                *code,
                *map(_whole, counts),
                *(jnp.asarray(level, np.float64) for level in levels),
            )
        )


def _whole(value: Count) -> jax.Array:
    return jnp.asarray(value, np.int32)
