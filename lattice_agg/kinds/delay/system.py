"""Linear delay equations with fast migration."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.delay.aggregated import AggregatedDelay, aggregate_delay
from lattice_agg.kinds.delay.model import DelayModel
from lattice_agg.kinds.linear.blocks import block_totals
from lattice_agg.systems.arguments import (
    AS_EPS,
    checked_eps,
    square,
    variable_names,
    vector,
    warn_unless_conserving,
)
from lattice_agg.systems.parameters import NOT_A_PARAMETER
from lattice_agg.systems.system import Conserved, only_order_zero


def _checked_delays(given: ArrayLike) -> np.ndarray:
    if not (delays := finite("Each delay", given, minimum=0)).all():
        raise InputError("Each delay must be above 0. Add terms without delay to instant.")
    return delays


class SlowFastDelay(DelayModel):
    """x' = migration @ x / eps + instant @ x + the sum of B @ x(t - r).

    Args:
        migration: entry [i, j] is the rate from site j to site i. Its columns sum to 0.
        instant: the slow terms without delay.
        delayed: {r: B} for each delay r.
        eps: the ratio of the two time scales.
        state: the default, constant history of simulations; ones otherwise.
        names: one per variable.
    """

    migration: np.ndarray
    instant: np.ndarray
    delays: np.ndarray
    delayed: np.ndarray
    eps: float = eqx.field(metadata=AS_EPS)
    state: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        migration: ArrayLike,
        instant: ArrayLike,
        delayed: Mapping[float, Any],
        eps: float = 0.1,
        *,
        state: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.migration = square("migration", migration)
        warn_unless_conserving(self.migration)
        size = len(self.migration)
        self.instant, self.eps = square("instant", instant, size), checked_eps(eps)
        if not isinstance(delayed, Mapping) or not delayed:
            raise InputError("delayed must give a matrix for each delay, as in {1.5: B}.")
        self.delays = _checked_delays(list(delayed))
        terms = [square(f"delayed[{r}]", B, size) for r, B in delayed.items()]
        self.delayed = cast(np.ndarray, jnp.stack(terms)) if is_traced(terms) else np.stack(terms)
        self.state, self.names = vector("state", state, size), variable_names(names, size)

    def rechecked(self) -> Self:
        _checked_delays(self.delays)
        warn_unless_conserving(self.migration)
        return self

    def aggregate(self, order: int = 0) -> AggregatedDelay:
        only_order_zero(order)
        return aggregate_delay(self)

    def conserved(self) -> Conserved | None:
        return block_totals(self.aggregate)

    def by_site(self) -> tuple["SlowFastDelay", np.ndarray, np.ndarray]:
        return self, np.eye(len(self.names)), np.eye(len(self.names))

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.migration / self.eps + self.instant, self.delayed
