"""One generation, on whichever dispersal method: the step that every driver repeats."""

import math
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.draws import poisson
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Array, Count, StateFunction
from lattice_agg.space.dispersal import Dispersal, Rates, Stepwise
from lattice_agg.systems import births
from lattice_agg.systems.local import in_every_cell, map_per_cell
from lattice_agg.systems.occasion import Occasion
from lattice_agg.systems.parameters import bare, is_per_cell
from lattice_agg.systems.variations import (
    BIRTHS,
    MOVES,
    Variations,
    in_cells_at,
    shares_leaving,
    stream,
)

Fields = list[jax.Array]  # per species, its cells as the dispersal lays them out
ANY_TIME = Occasion()


class Generation(eqx.Module):
    """k dispersal steps and one local step."""

    local: StateFunction  # with its PerCell parameters laid out like the cells
    dispersal: Dispersal
    mobility: Array  # ones, if a function of the state gives it
    k: Count
    variations: Variations | None
    grow_first: bool = eqx.field(static=True)

    def load(self, state: jax.Array) -> Fields:
        return [self.dispersal.lay_out(field) for field in state]

    def unload(self, fields: Fields) -> jax.Array:
        return jnp.stack([self.dispersal.restore(cells) for cells in fields])

    def rates(self) -> list[Rates]:
        return self.dispersal.rates(jnp.asarray(self.mobility))

    def advance(self, fields: Fields, rates: list[Rates], occasion: Occasion = ANY_TIME) -> Fields:
        if self.grow_first:
            return self._move(self._breed(fields, occasion), rates, occasion)
        return self._breed(self._move(fields, rates, occasion), occasion)

    def slope(self, fields: Fields, eps: Array, occasion: Occasion) -> Fields:
        """In continuous time, where the local model gives a slope and a mobility is a rate."""
        dispersal = self.dispersal
        assert isinstance(dispersal, Stepwise)
        whole = dispersal.rates(jnp.ones_like(self.mobility))
        leaving = [m * x for m, x in zip(self._shares(fields, math.inf), fields, strict=True)]
        parts = zip(self._breed(fields, occasion), leaving, whole, strict=True)
        return [own + (dispersal.step(out, rates) - out) / eps for own, out, rates in parts]

    def disperse(self, cells: jax.Array, rates: Rates) -> jax.Array:
        return self.dispersal.repeat(cells, rates, self.k)

    def k_times(self, step: Callable[[jax.Array, Fields], Fields], fields: Fields) -> Fields:
        """`step` also gets its own number."""
        return lax.fori_loop(0, self.k, step, fields)

    def grow(self, cells: Sequence[jax.Array], occasion: Occasion) -> Fields:
        numbers = self.variations.numbers if self.variations else None
        local, cells = self.on_real_cells(self.local, cells)
        return in_every_cell(in_cells_at(local, occasion, numbers), cells)

    def on_real_cells(
        self, model: StateFunction, cells: Sequence[jax.Array]
    ) -> tuple[StateFunction, Sequence[jax.Array]]:
        return model, cells

    def _shares(self, fields: Fields, most: float = 1) -> Fields:
        if self.variations is None or self.variations.leaving is None:
            return list(jnp.asarray(self.mobility))
        return shares_leaving(*self.on_real_cells(self.variations.leaving, fields), most)

    def _move(self, fields: Fields, rates: list[Rates], occasion: Occasion) -> Fields:
        varied = self.variations
        if varied is None or (varied.leaving is None and varied.walk is None):
            return [self.disperse(*one) for one in zip(fields, rates, strict=True)]

        def step(number: jax.Array, fields: Fields) -> Fields:
            shares = [jnp.broadcast_to(share, fields[0].shape) for share in self._shares(fields)]
            if varied.walk is not None:
                key = jax.random.fold_in(stream(occasion, MOVES), number)
                return list(varied.walk.step(key, jnp.stack(fields), jnp.stack(shares)))
            assert isinstance(self.dispersal, Stepwise)
            each = zip(fields, shares, rates, strict=True)
            return [(1 - m) * x + self.dispersal.step(m * x, whole) for x, m, whole in each]

        return self.k_times(step, fields)

    def _breed(self, cells: Fields, occasion: Occasion) -> Fields:
        varied, factors = self.variations, None
        if varied and varied.weather:
            factors = self.load(jnp.stack(varied.weather.factors(occasion, cells[0].dtype)))
        law = varied and varied.births
        if law in (births.BY_LAW, births.SOLITARY):
            model = jax.tree.map(bare, self.local, is_leaf=is_per_cell)
            luck = factors or [jnp.ones((), cells[0].dtype)] * len(cells)
            grown = model.offspring(stream(occasion, BIRTHS), cells, luck, law == births.SOLITARY)
        else:
            grown = self.grow(cells, occasion)
            if factors:
                grown = [x * factor for x, factor in zip(grown, factors, strict=True)]
        if law == births.POISSON:
            grown = list(poisson(stream(occasion, BIRTHS), jnp.stack(grown)))
        return [jnp.where(self.dispersal.valid, field, 0) for field in grown]


class DifferentiableGeneration(Generation):
    """Feeds a model a real cell's values wherever there is no habitat.

    The model may divide by zero in an empty ghost cell. Masking its result hides that NaN
    from the state but not from a gradient.
    """

    def on_real_cells(
        self, model: StateFunction, cells: Sequence[jax.Array]
    ) -> tuple[StateFunction, Sequence[jax.Array]]:
        valid = self.dispersal.valid
        # Left to XLA, the search through a constant mask takes seconds on a large lattice.
        real = jnp.argmax(valid) if is_traced(valid) else int(np.argmax(valid))
        fill = lambda values: jnp.where(valid, values, jnp.ravel(values)[real])
        return map_per_cell(fill, model), [fill(values) for values in cells]
