"""The complete model: a local model in every cell of a space, joined by dispersal."""

from typing import ClassVar, cast

import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import numbers, one_of, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Array, ArrayLike, Settings, StateFunction
from lattice_agg.kinds.metapopulation.aggregated import (
    AggregatedMetapopulation,
    aggregate_metapopulation,
)
from lattice_agg.kinds.metapopulation.local import checked_local
from lattice_agg.kinds.metapopulation.simulation import simulate_metapopulation
from lattice_agg.kinds.metapopulation.starts import StartLike, Starts
from lattice_agg.space.base import Space
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.parameters import (
    parametrised,
)
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.systems.system import only_order_zero

ORDERS = ("disperse-first", "grow-first")


class Metapopulation(SpatialSystem):
    """One generation is k dispersal steps and one local step in every cell.

    Calling the system on a state of shape (species, *space.shape) gives the next one. The
    call composes with `jit`, `vmap` and `grad`; a reverse-mode gradient needs an untraced k.

    Args:
        local: a catalogue model, or any JAX function from one cell's vector of densities to
            the next. A parameter that has the shape of the space varies by cell.
        space: a `Lattice` or a `Network`.
        mobility: per species, the share that leaves its cell in one step, from 0 to 1.
            By default the model's published values, or else 1.
        k: dispersal steps per generation.
        order: "disperse-first" or "grow-first".
        signed: whether the state may be negative. Otherwise a run that turns so is flagged.
    """

    default_ks: ClassVar[tuple[int, ...]] = (1, 4, 16, 64, 256)

    def __init__(
        self,
        local: StateFunction,
        space: Space,
        mobility: ArrayLike | None = None,
        k: int = 1,
        order: str = "disperse-first",
        *,
        signed: bool = False,
    ) -> None:
        if not isinstance(space, Space):
            raise InputError(f"space must be a Lattice or a Network, not {type(space).__name__}.")
        self.space = space
        self.k = k if is_traced(k) else whole_number("k", k)
        self.order = one_of("order", order, ORDERS)
        mobility = getattr(local, "mobility", None) if mobility is None else mobility
        shares = _checked_mobility(1.0 if mobility is None else mobility)
        given = len(shares) if shares.ndim else None
        self.local, species = checked_local(parametrised(local), space, given)
        self.mobility = shares if given else shares * np.ones(species)
        self.signed = bool(signed or getattr(self.local, "signed", False))

    simulate = simulate_metapopulation

    def aggregate(self, order: int = 0) -> AggregatedMetapopulation:
        only_order_zero(order)
        return aggregate_metapopulation(self)

    def shared_start(self, reduced: Aggregated, start: object, seed: int) -> tuple[Array, Settings]:
        starts = Starts(self, "uniform" if start is None else cast(StartLike, start), seed)
        if starts.many_given:
            raise InputError("compare follows one start. Give a single state.")
        return starts.block(0, 1)[0], starts.settings()


def _checked_mobility(mobility: ArrayLike) -> np.ndarray:
    if is_traced(mobility):
        return cast(np.ndarray, jnp.asarray(mobility))
    values = numbers("mobility", mobility)
    if values.ndim > 1 or values.size == 0 or not ((values >= 0) & (values <= 1)).all():
        raise InputError(
            f"mobility must be one number from 0 to 1 per species, not {values.tolist()}."
        )
    return values
