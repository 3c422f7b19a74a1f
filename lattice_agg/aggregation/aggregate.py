"""`aggregate`, for every kind of system."""

from typing import Any

from lattice_agg.aggregation.metapopulation import aggregate_metapopulation
from lattice_agg.base.errors import InputError
from lattice_agg.systems.metapopulation import Metapopulation


def aggregate(system: Any) -> Any:
    if isinstance(system, Metapopulation):
        return aggregate_metapopulation(system)
    raise InputError("aggregate needs a system.")
