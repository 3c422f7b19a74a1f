"""What `SlowFastMap` and `SlowFastODE` answer alike."""

import jax
import numpy as np

from lattice_agg.base.errors import AggregationError
from lattice_agg.base.types import Settings
from lattice_agg.kinds.nonlinear.conditions import totals_and_names
from lattice_agg.kinds.nonlinear.conserved import find_totals
from lattice_agg.kinds.nonlinear.parts import Parts
from lattice_agg.kinds.nonlinear.traced import traced_conserved
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.system import Conserved


class Nonlinear(Parts):
    def conserved(self) -> Conserved | None:
        try:
            totals, names = totals_and_names(self)
        except AggregationError:  # it can be simulated all the same
            return None
        return Conserved(names, jax.vmap(lambda state: evaluate(totals, state)))

    def conserved_traced(self) -> Conserved | None:
        return traced_conserved(self)

    def vanishing_groups(self) -> np.ndarray:
        try:
            return find_totals(self)
        except AggregationError:
            return super().vanishing_groups()

    def shared_start(
        self, reduced: Aggregated, start: object, seed: int
    ) -> tuple[object, Settings]:
        """Its own state is settled first, or an initial layer would hide the gain from order 1."""
        return reduced.settled_start() if start is None else start, {}
