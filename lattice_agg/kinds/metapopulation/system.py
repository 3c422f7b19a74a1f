"""The complete model: a local model in every cell of a space, joined by dispersal."""

from typing import ClassVar

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import (
    Array,
    Settings,
)
from lattice_agg.kinds.metapopulation.aggregated import (
    AggregatedMetapopulation,
    aggregate_metapopulation,
)
from lattice_agg.kinds.metapopulation.simulation import simulate_metapopulation
from lattice_agg.kinds.metapopulation.starts import StartLike, Starts
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.systems.system import only_order_zero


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
    """

    default_ks: ClassVar[tuple[int, ...]] = (1, 4, 16, 64, 256)

    simulate = simulate_metapopulation

    def aggregate(self, order: int = 0) -> AggregatedMetapopulation:
        only_order_zero(order)
        return aggregate_metapopulation(self)

    def shared_start(
        self, reduced: Aggregated, start: StartLike | None, seed: int
    ) -> tuple[Array, Settings]:
        starts = Starts(self, "uniform" if start is None else start, seed)
        if starts.many_given:
            raise InputError("compare follows one start. Give a single state.")
        return starts.block(0, 1)[0], starts.settings()
