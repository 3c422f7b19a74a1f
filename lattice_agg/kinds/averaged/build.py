"""What `aggregate(system, average=True)` does."""

import warnings

import numpy as np

from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.tracing import depends_on_tracers
from lattice_agg.kinds.averaged.model import AveragedODE, anchor_of, field_of, numbers_of
from lattice_agg.kinds.averaged.search import first_cycle
from lattice_agg.kinds.nonlinear.conditions import totals_and_names
from lattice_agg.kinds.nonlinear.conserved import interior
from lattice_agg.kinds.ode.system import SlowFastODE
from lattice_agg.systems.aggregated import Aggregated


@driver
def averaged(system: SlowFastODE, order: int) -> Aggregated:
    if order:
        raise InputError(
            "An averaged model has no order 1: that correction depends on the phase of the cycle, "
            "which the totals do not fix. Use order 0."
        )
    if depends_on_tracers(system):
        raise InputError(
            "The fast cycle cannot be searched for under jit, vmap or grad. Aggregate first, and "
            "trace with_parameters of the averaged model."
        )
    totals, names = totals_and_names(system)
    leaves, found = numbers_of(system), None
    if len(names) < len(system.names):
        field = field_of(system, totals, leaves, np.dtype(float))
        found = first_cycle(field, interior(system.state), system.signed)
    if found is None:
        return _at_equilibrium(system)
    return AveragedODE(system, totals, anchor_of(system, *found), names)


def _at_equilibrium(system: SlowFastODE) -> Aggregated:
    """The average over a point is the usual aggregated model."""
    try:
        reduced = system.aggregate()
    except AggregationError as error:
        if "average=True" not in str(error):
            raise
        raise AggregationError(
            "From the given state the fast process reaches no attracting limit cycle, and no "
            "equilibrium. It may be chaotic or grow without bound. If its cycles are neutral, as "
            "Lotka and Volterra's are, it conserves a further total, which belongs in totals=. "
            "Otherwise use the complete model."
        ) from None
    warnings.warn(
        "From the given state the fast process settles at an equilibrium, so there is no cycle to "
        "average over, and this is the usual aggregated model. For a cycle at other totals, give "
        "the system a state that has them.",
        stacklevel=4,
    )
    return reduced
