"""The aggregate of a delay equation."""

from typing import Any

import equinox as eqx
import numpy as np

from lattice_agg.kinds.delay.system import DelayModel, SlowFastDelay
from lattice_agg.kinds.linear.blocks import blocks_of_rates, settled, total_names
from lattice_agg.systems.parameters import NOT_A_PARAMETER


class AggregatedDelay(DelayModel):
    """s' = U A V s + the sum of U B V s(t - r).

    While t < r, a simulation uses U B history(t - r), site by site: the history never settled.
    """

    system: SlowFastDelay
    U: Any = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    delays = property(lambda self: self.system.delays)

    @property
    def V(self) -> np.ndarray:
        return settled(self.U, self.system.migration)

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.U @ self.system.instant @ self.V, self.U @ self.system.delayed @ self.V


def aggregate_delay(system: SlowFastDelay) -> AggregatedDelay:
    blocks = blocks_of_rates(system.migration)
    # mypy takes the abstract attributes, which are properties here, for fields.
    return AggregatedDelay(system=system, U=blocks, names=total_names(blocks, system.names))  # type: ignore[call-arg]
