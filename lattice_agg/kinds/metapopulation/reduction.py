"""Check that a metapopulation's dispersal settles, and build the model that relies on it."""

import jax
import numpy as np

from lattice_agg.base.errors import AggregationError
from lattice_agg.base.precision import driver, is_traced
from lattice_agg.kinds.metapopulation.aggregated import (
    AggregatedMetapopulation,
    TotalsFlow,
    TotalsMap,
)
from lattice_agg.kinds.metapopulation.losses import Losses, check_no_cycle
from lattice_agg.kinds.metapopulation.totals import Totals
from lattice_agg.space import mixing
from lattice_agg.systems import cells
from lattice_agg.systems.spatial import SpatialSystem


def aggregate_metapopulation(system: SpatialSystem) -> AggregatedMetapopulation:
    if system.individuals:
        raise AggregationError(
            "A model of individuals cannot be aggregated: chance acts in each cell however fast "
            "they move, so even its mean differs from the totals' model. Leave out individuals."
        )
    mobility = _mobility(system)
    _check_settles(system, mobility)
    moving = [share > 0 for share in mobility]
    layout = Totals.on(system.spaces, moving)
    model = (TotalsFlow if system.continuous else TotalsMap)(
        system.local,
        system.leaving,
        system.noise,
        layout,
        system.spaces,
        system.species,
        mobility,
        system.signed,
        Losses.of(system, layout, moving),
    )
    if system.leaving and not is_traced(system):
        typical = model.typical_state()
        if typical is not None and (reason := model.why_unsettled(typical)):
            raise AggregationError(reason)
    return model


@driver
def _mobility(system: SpatialSystem) -> tuple[float, ...]:
    """With a function, 0 for each species that it never moves. A traced value counts as moving."""
    if system.leaving is None and not is_traced(system.mobility):
        return tuple(system.fixed_mobility.tolist())
    if system.leaving is None:
        return (0.5,) * len(system.species)
    leaving, shape = cells.on_habitat(system.leaving, system.space), (8, len(system.species), 1)
    states = np.exp(np.random.default_rng(0).normal(0, 4, shape)) * np.ones(system.space.cells)
    shares = jax.vmap(lambda state: cells.each_cell(leaving, state))(states)
    moves = np.ones(shape[1]) if is_traced(shares) else (np.asarray(shares) != 0).any(axis=(0, 2))
    return tuple(map(float, moves))


def _check_settles(system: SpatialSystem, mobility: tuple[float, ...]) -> None:
    moving = [(space, share) for space, share in zip(system.spaces, mobility, strict=True) if share]
    if not moving and len(mixing.components(system.space)) < system.space.cells:
        raise AggregationError(
            "Dispersal does not settle: every mobility is 0, so the totals do not tell where "
            "anyone is. Give some species a positive mobility."
        )
    if system.leaving and any(space.loses_migrants for space, _ in moving):
        raise AggregationError(
            "Dispersal that loses migrants cannot be aggregated if the mobility depends on the "
            "state, as the losses then change the mode at every step. Use fixed mobilities."
        )
    if not system.continuous and system.leaving is None:
        check_no_cycle(system.spaces, mobility)
    parts = [mixing.component_labels(space) for space, _ in moving]
    if system.leaving and not all(np.array_equal(parts[0], other) for other in parts):
        raise AggregationError(
            "With a mobility that depends on the state, the species' spaces must fall into the "
            "same separate parts. Link them alike, or use fixed mobilities."
        )
