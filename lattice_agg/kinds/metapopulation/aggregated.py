"""The model of a metapopulation's totals."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast, driver, follows_input, is_traced
from lattice_agg.base.types import ArrayLike, DType, StateFunction
from lattice_agg.kinds.map.simulation import Map
from lattice_agg.kinds.metapopulation.local import checked_local
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.describe import name_of
from lattice_agg.systems.local import (
    average_cell,
    evaluate,
    in_every_cell,
    map_per_cell,
    program_of,
    varies_by_cell,
)
from lattice_agg.systems.parameters import NOT_A_PARAMETER
from lattice_agg.systems.spatial import SpatialSystem, typical_in_space
from lattice_agg.systems.system import System


class AggregatedMetapopulation(Aggregated, Map):
    """N' = the sum over cells of local(v N), where v is the share that settles in each cell.

    The totals have shape (species,), or (components, species) on a disconnected space.
    """

    local: StateFunction
    shares: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)  # v, per habitat cell
    component: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)  # per habitat cell
    sizes: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)  # cells per component
    space: Space = eqx.field(static=True)
    species: tuple[str, ...] = eqx.field(static=True)
    components: int = eqx.field(static=True)
    uniform: bool = eqx.field(static=True)
    signed: bool = eqx.field(static=True)

    @property
    def state_shape(self) -> tuple[int, ...]:
        species = len(self.species)
        return (species,) if self.components == 1 else (self.components, species)

    @property
    def names(self) -> tuple[str, ...]:
        if self.components == 1:
            return self.species
        parts = range(1, self.components + 1)
        return tuple(f"{name} in part {part}" for part in parts for name in self.species)

    model_name = property(lambda self: name_of(self.local))
    local_model = property(lambda self: self.local)
    is_signed = property(lambda self: self.signed)

    def rechecked(self) -> Self:
        local = checked_local(self.local, self.space, len(self.species))[0]
        return dataclasses.replace(self, local=local)

    def checked_start(self, start: ArrayLike | None) -> np.ndarray:
        return System.checked_start(self, start)

    def typical_state(self) -> np.ndarray | None:
        state = typical_in_space(self.local, self.space, len(self.species))
        return None if state is None else self.totals_of(state)

    def totals_beside(self, complete: System, start: object, **options: Any) -> np.ndarray:
        state, generations = np.asarray(start), options["generations"]
        first = self.totals_of(state)
        if getattr(complete, "order", None) == "grow-first" and generations:
            # The start grows before it has dispersed, however large k is.
            later = self.simulate(self.totals_of(complete(state)), generations - 1).totals
            by_part = np.vstack([np.ravel(first), later])
        else:
            by_part = self.simulate(first, generations).totals
        return by_part.reshape(len(by_part), -1, len(self.species)).sum(axis=1)

    def program(self, dtype: DType) -> object:
        return program_of(average_cell(self.local, self.space.habitat), len(self.species), dtype)

    @driver
    def identity(self) -> str:
        values = jax.tree.leaves(self.local)
        return identify(self.space.settings(), self.program(np.float64), values)

    @follows_input
    def __call__(self, totals: jax.Array) -> jax.Array:
        self._check(totals)
        local = cast(self.local, totals.dtype)
        if self.uniform and not varies_by_cell(local):
            if self.components == 1:
                return self.space.cells * evaluate(local, totals / self.space.cells)
            sizes = jnp.asarray(self.sizes, totals.dtype)
            grown = in_every_cell(local, [total / sizes for total in totals.T])
            return jnp.stack([sizes * density for density in grown], axis=1)
        local = map_per_cell(lambda values: values[self.space.habitat], local)
        return self._sum(jnp.stack(in_every_cell(local, list(self._spread(totals)))))

    @follows_input
    def totals_of(self, state: jax.Array) -> jax.Array:
        """The totals of a state of the complete model."""
        return self._sum(state[:, self.space.habitat])

    @follows_input
    def expand(self, totals: jax.Array) -> jax.Array:
        """The state of the complete model to which dispersal takes these totals."""
        self._check(totals)
        empty = jnp.zeros((len(self.species), *self.space.shape), totals.dtype)
        return empty.at[:, self.space.habitat].set(self._spread(totals))

    def _spread(self, totals: jax.Array) -> jax.Array:
        per_cell = totals.reshape(self.components, -1)[self.component].T
        return per_cell * jnp.asarray(self.shares, totals.dtype)

    def _sum(self, cells: jax.Array) -> jax.Array:
        sums = jax.ops.segment_sum(cells.T, self.component, self.components)
        return sums.reshape(self.state_shape)

    def _check(self, totals: jax.Array) -> None:
        if totals.shape != self.state_shape:
            raise InputError(
                f"The totals have shape {totals.shape}. Give {self.state_shape}: one per species"
                + (" in each separate part of the space." if self.components > 1 else ".")
            )


def aggregate_metapopulation(system: SpatialSystem) -> AggregatedMetapopulation:
    space = system.space
    if space.loses_migrants:
        raise AggregationError(
            "Dispersal does not conserve the totals: absorbing edges lose migrants at every step, "
            "and all of them as k grows. Use reflecting or periodic edges."
        )
    component = mixing.component_labels(space)
    sizes = np.bincount(component)
    if not is_traced(system.mobility) and len(sizes) < space.cells:
        _check_settles(system)
    shares = mixing.settled_shares(space)
    uniform = np.allclose(shares * sizes[component], 1, rtol=0, atol=1e-12)
    return AggregatedMetapopulation(
        system.local,
        shares,
        component,
        sizes,
        space,
        system.species,
        len(sizes),
        uniform,
        system.signed,
    )


def _check_settles(system: SpatialSystem) -> None:
    for name, mobility in zip(system.species, system.mobility, strict=True):
        if mobility == 0:
            raise AggregationError(
                f"Dispersal does not settle: the mobility of {name} is 0, so their total does "
                "not tell where they are. Give them a positive mobility."
            )
    if np.max(system.mobility) == 1 and (period := mixing.cycle_length(system.space)) > 1:
        raise AggregationError(
            f"Dispersal is periodic: at mobility 1, migrants cycle through {period} groups of "
            "cells and never settle. Use a mobility below 1."
        )
