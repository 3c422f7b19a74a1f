"""What every aggregated model offers."""

import abc
from typing import Any

from lattice_agg.base.module import Module


class Aggregated(Module):
    """Call it on totals for the next totals of a map, or for the slope of an ODE."""

    @abc.abstractmethod
    def __call__(self, totals: Any) -> Any: ...

    @abc.abstractmethod
    def totals_of(self, state: Any) -> Any:
        """The totals of a state of the complete model."""

    @abc.abstractmethod
    def expand(self, totals: Any) -> Any:
        """The state of the complete model to which the fast process takes these totals."""
