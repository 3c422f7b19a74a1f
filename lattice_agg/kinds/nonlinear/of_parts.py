"""What the aggregates of nonlinear systems share, whether their fast process settles or cycles."""

import jax
import numpy as np

from lattice_agg.base.precision import cast, follows_input, is_traced
from lattice_agg.base.types import StateFunction
from lattice_agg.kinds.nonlinear.parts import Linear, Parts
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.local import evaluate


class AggregatedParts(Aggregated):
    system: Parts
    totals: StateFunction

    model_name = property(lambda self: self.system.model_name)
    state = property(lambda self: self.totals_of(self.system.state))

    @property
    def is_signed(self) -> bool:
        """A total that is a difference may be negative though no density is."""
        return self.system.is_signed or (
            self.U is not None and not is_traced(self.U) and bool(self.U.min() < 0)
        )

    @property
    def U(self) -> np.ndarray | None:
        """The totals as a matrix, if they are linear."""
        return self.totals.matrix if isinstance(self.totals, Linear) else None

    @follows_input
    def totals_of(self, state: jax.Array) -> jax.Array:
        return evaluate(cast(self.totals, state.dtype), state)
