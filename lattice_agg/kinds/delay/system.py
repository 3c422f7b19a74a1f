"""Linear delay equations with fast migration."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import reaches_tracer
from lattice_agg.base.precision import is_traced
from lattice_agg.base.tracing import eagerly
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.delay.aggregated import AggregatedDelay, aggregate_delay
from lattice_agg.kinds.delay.kernel import Kernel, check_kernel, checked_max_delay, pieces_of
from lattice_agg.kinds.delay.model import DelayModel
from lattice_agg.kinds.delay.pieces import Pieces
from lattice_agg.kinds.linear.blocks import block_totals
from lattice_agg.systems.arguments import (
    AS_EPS,
    checked_eps,
    square,
    variable_names,
    vector,
    warn_unless_conserving,
)
from lattice_agg.systems.parameters import NOT_A_PARAMETER, parametrised
from lattice_agg.systems.system import Conserved, only_order_zero


def _checked_delays(given: ArrayLike) -> np.ndarray:
    if not (delays := finite("Each delay", given, minimum=0)).all():
        raise InputError("Each delay must be above 0. Add terms without delay to instant.")
    return delays


def _check_kernel(kernel: Kernel | None, max_delay: float | None, size: int) -> None:
    if kernel is not None and max_delay is not None and not reaches_tracer(kernel, max_delay):
        with eagerly():
            check_kernel(kernel, max_delay, size)


class SlowFastDelay(DelayModel):
    """Linear delay equations with fast migration.

        x' = migration @ x / eps + instant @ x + the sum of B @ x(t - r)
             + the integral of kernel(s) @ x(t - s) over s from 0 to max_delay

    All matrices have shape (variables, variables). Delays are in the unit of time of the rates.

    Args:
        migration: entry `[i, j]` is the rate from site j to site i. Its columns sum to 0.
        instant: the slow terms without delay.
        delayed: {r: B} for each delay r.
        eps: the ratio of the two time scales.
        kernel: a delay s -> a matrix, in plain Python or JAX. It may jump. Keyword arguments
            with numeric defaults become named parameters. Give it, `delayed`, or both.
        max_delay: beyond it the kernel counts as 0. It warns if that cuts off mass.
        state: (variables,), the default, constant history of simulations; ones otherwise.
        names: one per variable; by default x1, x2, ...

    Example:
        >>> import lattice_agg as la
        >>> import numpy as np
        >>> births = lambda s: np.diag([1.2 * (1 <= s <= 2), 0.45 * s * np.exp(-s)])
        >>> moves, deaths = [[-2, 1], [2, -1]], np.diag([-0.3, -0.5])
        >>> system = la.SlowFastDelay(moves, deaths, kernel=births, max_delay=20.0, eps=0.1)
        >>> print(round(system.growth_rate(), 6), round(la.aggregate(system).growth_rate(), 6))
        0.133238 0.130512
    """

    migration: np.ndarray
    instant: np.ndarray
    delays: np.ndarray  # both are None if there is only a kernel; see `points`
    delayed: np.ndarray
    kernel: Kernel | None
    max_delay: float | None = eqx.field(metadata={"check": checked_max_delay})
    eps: float = eqx.field(metadata=AS_EPS)
    state: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        migration: ArrayLike,
        instant: ArrayLike,
        delayed: Mapping[float, Any] | None = None,
        eps: float = 0.1,
        *,
        kernel: Kernel | None = None,
        max_delay: float | None = None,
        state: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.migration = square("migration", migration)
        warn_unless_conserving(self.migration)
        size = len(self.migration)
        self.instant, self.eps = square("instant", instant, size), checked_eps(eps)
        self.state, self.names = vector("state", state, size), variable_names(names, size)
        if kernel is None and max_delay is not None:
            raise InputError("max_delay belongs to a kernel. Give kernel=, or leave it out.")
        if kernel is not None and not callable(kernel):
            raise InputError("kernel must be a function from a delay to a matrix.")
        self.kernel = None if kernel is None else parametrised(kernel)
        self.max_delay = (
            max_delay if kernel is None or is_traced(max_delay) else checked_max_delay(max_delay)
        )
        if kernel is not None and (
            delayed is None or (isinstance(delayed, Mapping) and not delayed)
        ):
            self.delays = self.delayed = cast(np.ndarray, None)
        elif not isinstance(delayed, Mapping) or not delayed:
            raise InputError(
                "delayed must give a matrix for each delay, as in {1.5: B}. For a function of the "
                "delay, give kernel= and max_delay=."
            )
        else:
            self.delays = _checked_delays(list(delayed))
            terms = [square(f"delayed[{r}]", B, size) for r, B in delayed.items()]
            stack = jnp.stack if is_traced(terms) else np.stack
            self.delayed = cast(np.ndarray, stack(terms))
        _check_kernel(self.kernel, self.max_delay, size)

    def rechecked(self) -> Self:
        _checked_delays(self.points()[0])
        warn_unless_conserving(self.migration)
        _check_kernel(self.kernel, self.max_delay, len(self.names))
        return self

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The point delays and their matrices, of which there may be none."""
        if self.delays is None:
            return np.zeros(0), np.zeros((0, *self.instant.shape))
        return self.delays, self.delayed

    def pieces(self) -> Pieces:
        """The kernel, read afresh, since a global that it uses may have changed."""
        assert self.kernel is not None and self.max_delay is not None
        return pieces_of(self.kernel, float(self.max_delay), len(self.names))

    def aggregate(self, order: int = 0) -> AggregatedDelay:
        only_order_zero(order)
        return aggregate_delay(self)

    def conserved(self) -> Conserved | None:
        return block_totals(self.aggregate)

    def by_site(self) -> tuple["SlowFastDelay", np.ndarray, np.ndarray]:
        return self, np.eye(len(self.names)), np.eye(len(self.names))

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.migration / self.eps + self.instant, self.points()[1]
