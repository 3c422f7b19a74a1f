"""`aggregate`, for every kind of system."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.kinds.age.aggregated import aggregate_age
from lattice_agg.kinds.age.system import SlowFastAge
from lattice_agg.kinds.delay.aggregated import aggregate_delay
from lattice_agg.kinds.delay.system import SlowFastDelay
from lattice_agg.kinds.map.aggregated import AggregatedMap
from lattice_agg.kinds.matrix.aggregated import aggregate_matrix
from lattice_agg.kinds.matrix.system import SlowFastMatrix
from lattice_agg.kinds.metapopulation.aggregated import aggregate_metapopulation
from lattice_agg.kinds.nonlinear.conditions import build_on_manifold, totals_and_names
from lattice_agg.kinds.nonlinear.system import Nonlinear, SlowFastMap, SlowFastODE
from lattice_agg.kinds.ode.aggregated import AggregatedODE
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.spatial import Metapopulation


def aggregate(system: Any, order: int = 0) -> Any:
    """Derive the model of the totals that the system's fast process conserves.

    The result can be simulated and analysed like the system itself. Except for age and delay
    models, calling it on totals gives the next totals of a map, or the slope of an ODE;
    `totals_of(state)` and `expand(totals)` lead from the complete model and back.

    Args:
        order: 1 adds the first correction in eps. It applies to a `SlowFastODE`.

    Raises:
        AggregationError: the fast process is periodic, conserves no total, or does not settle.
    """
    order = whole_number("order", order, minimum=0, maximum=1)
    if isinstance(system, SlowFastODE):
        return build_on_manifold(AggregatedODE, system, order=order)
    if order:
        raise InputError("Order 1 exists only for an ODE. Use order 0 for this system.")
    match system:
        case Metapopulation():
            return aggregate_metapopulation(system)
        case SlowFastMatrix():
            return aggregate_matrix(system)
        case SlowFastMap():
            return build_on_manifold(AggregatedMap, system)
        case SlowFastAge():
            return aggregate_age(system)
        case SlowFastDelay():
            return aggregate_delay(system)
    raise InputError(
        f"A {type(system).__name__} has no fast process to aggregate. Put a local model in a "
        "Metapopulation (on the command line: --size, --landscape or --network), or use one of "
        "the SlowFast systems."
    )


def conserved_totals(system: Any) -> tuple[Callable[[np.ndarray], Any], tuple[str, ...]] | None:
    """For a small complete system: the totals of a stack of states, and their names.

    None if there are none. A system may be simulated although it cannot be aggregated.
    """
    try:
        if isinstance(system, Nonlinear):
            totals, names = totals_and_names(system)
            return jax.vmap(lambda state: evaluate(totals, state)), names
        if isinstance(system, SlowFastMatrix | SlowFastAge | SlowFastDelay):
            reduced = aggregate(system)
            return (lambda states: states @ reduced.U.T), reduced.names
    except AggregationError:
        pass
    return None
