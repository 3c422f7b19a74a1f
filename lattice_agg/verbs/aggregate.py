"""`aggregate`, for every kind of system."""

from typing import Literal, Protocol, TypeVar, overload

from lattice_agg.base.checks import whole_number
from lattice_agg.kinds.plain import needs_fast_process
from lattice_agg.systems.aggregated import Aggregated

A_co = TypeVar("A_co", bound=Aggregated, covariant=True)


class Aggregable(Protocol[A_co]):
    """Lets an editor see which aggregated model each kind of system gives."""

    def aggregate(self, order: int = 0) -> A_co: ...


@overload
def aggregate(
    system: Aggregable[A_co], order: int = 0, *, average: Literal[False] = False
) -> A_co: ...
@overload
def aggregate(system: Aggregable[A_co], order: int = 0, *, average: bool) -> Aggregated: ...
def aggregate(system: Aggregable[A_co], order: int = 0, *, average: bool = False) -> Aggregated:
    """Derive the model of the totals that the system's fast process conserves.

    The fast process is taken to have settled, at the state E(Y) that has the totals Y. If U adds
    a state up into its totals, then

        Y' = U slow(E(Y))

    The result can be simulated and analysed like the system itself. Except for age and delay
    models, calling it on totals gives the next totals of a map, or the slope of an ODE;
    `totals_of(state)` and `expand(totals)` lead from the complete model and back.

    Args:
        system: a `Metapopulation`, or one of the `SlowFast` systems.
        order: 1 adds the first correction in eps. It applies to a `SlowFastODE`.
        average: for a `SlowFastODE` whose fast part has a limit cycle, average the slow part over
            that cycle. If it settles instead, the usual model is returned, with a warning.

    Returns:
        The aggregated model. `names` lists its totals, and `equations()` gives its formulas.

    Raises:
        AggregationError: the fast process conserves no total, does not settle, or is periodic.
            The cycles of a fast matrix are allowed, and those of an ODE with `average`.

    Example:
        >>> import lattice_agg as la
        >>> system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(10))
        >>> aggregated = la.aggregate(system)
        >>> aggregated([2000.0, 500.0]).round(1)  # the next totals of hosts and parasitoids
        array([1471.5,  505.7])
        >>> aggregated.expand([2000.0, 500.0])[:, 0, 0].round(1)  # the densities in one cell
        array([20.,  5.])
    """
    order = whole_number("order", order, minimum=0, maximum=1)
    complete = needs_fast_process(system)
    return complete.aggregate_over_cycle(order) if average else system.aggregate(order)
