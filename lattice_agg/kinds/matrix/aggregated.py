"""The aggregate of a matrix model."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import AggregationError, ConvergenceError, InputError
from lattice_agg.base.precision import HIGHEST, follows_input, is_traced
from lattice_agg.base.tracing import known, nan_unless
from lattice_agg.base.types import Array, ArrayLike, ArrayT, Settings
from lattice_agg.kinds.linear.blocks import (
    CONSERVED_WITHIN,
    classes_of_steps,
    known_fast,
    settled,
    total_names,
    traced_drift_limit,
)
from lattice_agg.kinds.linear.classes import chances, traced_chances
from lattice_agg.kinds.matrix import bounds
from lattice_agg.kinds.matrix.bounds import ErrorBounds
from lattice_agg.kinds.matrix.conditions import CONVERGED_WITHIN, conditions_of
from lattice_agg.kinds.matrix.projection import Projection
from lattice_agg.symbolic.result import Equations, Request
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.parameters import NOT_A_PARAMETER

if TYPE_CHECKING:
    from lattice_agg.kinds.matrix.system import SlowFastMatrix

LARGEST_K = 100_000


class AggregatedMatrix(Aggregated, Projection):
    """The matrix model of the totals of a `SlowFastMatrix`.

        Y' = U slow V C^phase Y, for the totals Y = U n of the fast matrix's closed classes

    A transient state counts towards each total by its chance of ending there. If the fast matrix
    cycles, each step passes the totals on by the `permutation` C, and there are `period` models:
    `phase` tells which is this one. Totals that nothing feeds and that feed nothing are left out.

    Attributes:
        system: the complete model.
        names: of the totals.
        period: the fast steps in one cycle of the fast matrix; 1 if it settles.

    Example:
        >>> import lattice_agg as la
        >>> swap = la.SlowFastMatrix(slow=[[2, 0], [0, 0.5]], fast=[[0, 1], [1, 0]], k=5)
        >>> reduced = la.aggregate(swap)
        >>> reduced.period, reduced.phase, round(reduced.growth_rate(), 9)
        (2, 1, 1.0)
    """

    system: SlowFastMatrix
    blocks: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)  # U, with no total left out
    kept: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)
    members: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)  # the states of each class
    turn: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)  # C, with no total left out
    period: int = eqx.field(static=True)
    has_choices: bool = eqx.field(static=True)  # whether U changes with the fast matrix

    model_name = property(lambda self: self.system.model_name)
    slow = property(lambda self: self.system.slow)
    fast = property(lambda self: self.system.fast)
    transition = property(lambda self: self.system.transition)
    state = property(lambda self: self.U @ self.system.state)
    depends_on_k = property(lambda self: self.period > 1)

    @property
    def U(self) -> np.ndarray:
        """(totals, states): the weight of each state in each total."""
        return self._weights(self._limit)[self.kept]

    @property
    def V(self) -> np.ndarray:
        """(states, totals): each total's share in each state, once the fast process has settled."""
        return self._shares(self._limit)[:, self.kept]

    @property
    def permutation(self) -> np.ndarray:
        """C = U fast V, by which one fast step passes the totals on. Without a cycle it is I."""
        return self.turn[self.kept][:, self.kept]

    @property
    def phase(self) -> int:
        """k modulo `period`. In fast time units, k counts as 1."""
        if self.period == 1:
            return 0
        return 1 if self.system.k is None else self.system.k % self.period

    def _formulas(self, request: Request) -> Equations:
        from lattice_agg.kinds.matrix.equations import matrix_equations

        return matrix_equations(self, request)

    def rechecked(self) -> AggregatedMatrix:
        """New values may link other states."""
        return self.system.aggregate()

    def reduction(self) -> Settings:
        return super().reduction() | self._place_in_cycle()

    def _facts(self) -> dict[str, object]:
        return super()._facts() | self._place_in_cycle()

    def _place_in_cycle(self) -> Settings:
        return {"period": self.period, "phase": self.phase} if self.period > 1 else {}

    def conditions(self) -> list[Condition]:
        return conditions_of(self)

    def growth_figures(self) -> dict[str, float]:
        return super().growth_figures() | {"error_rate": self.error_rate}

    def matrices(self) -> jax.Array:
        if not is_traced((self.slow, self.fast)):
            return super().matrices()
        return nan_unless(self._keeps_its_classes(), super().matrices())

    def _keeps_its_classes(self) -> jax.Array:
        """Whether a fast matrix that has skipped its checks, being traced, has U F = C U."""
        fast = jax.lax.stop_gradient(jnp.asarray(self.fast))
        weights = self._weights(fast if fast.ndim == 2 else fast[-1])
        drift = jnp.matmul(weights, fast, precision=HIGHEST)
        drift -= jnp.matmul(self.turn, weights, precision=HIGHEST)
        limit = traced_drift_limit(fast)
        return (jnp.abs(drift).max() <= limit) & (jnp.abs(fast.sum(axis=-2) - 1).max() <= limit)

    def while_valid_traced(self, states: jax.Array) -> jax.Array:
        return nan_unless(self.keeps_the_same(), states)

    def keeps_the_same(self) -> ArrayLike:
        """Whether a traced slow matrix leaves the totals in use, and no others, linked."""
        if self.system.eps is not None or known(self.slow) is not None:
            return True
        flows = jnp.abs(self.slow).reshape(-1, *self._limit.shape).sum(axis=0)
        links = self.blocks @ flows @ self.blocks.T
        linked = _in_use(links, self.turn, self.period)
        return (linked == np.isin(np.arange(len(linked)), self.kept)).all() | ~linked.any()

    def combine(self, slow: jax.Array, fast: jax.Array) -> jax.Array:
        with jax.default_matmul_precision("highest"):
            weights = jnp.asarray(self._weights(fast), fast.dtype)
            matrix = (weights @ slow @ self._shares(fast))[self.kept][:, self.kept]
        if (eps := self.system.eps) is not None:
            matrix = eps * matrix + (1 - eps) * jnp.eye(len(matrix))
        if self.period == 1:
            return matrix
        following = jnp.argmax(self.permutation, axis=0)
        ends = jnp.arange(len(following), dtype=following.dtype)
        return matrix[:, jax.lax.fori_loop(0, self.phase, lambda _, at: following[at], ends)]

    @follows_input
    def totals_of(self, state: jax.Array) -> jax.Array:
        return (jnp.asarray(self.U, state.dtype) * state).sum(axis=1)

    @follows_input
    def expand(self, totals: jax.Array) -> jax.Array:
        return (jnp.asarray(self.V, totals.dtype) * totals).sum(axis=1)

    @property
    def error_rate(self) -> float:
        """The factor by which the error falls with each further fast step, in the long run."""
        return float(np.abs(np.linalg.eigvals(self.fading)).max())

    def smallest_k(self, tolerance: float) -> int:
        """The least k from which the two growth rates stay within `tolerance` of each other.

        Each k is held against the aggregated model of its own phase. See also `guaranteed_k`.
        """
        if finite("tolerance", tolerance) < 1e-12:
            raise InputError("tolerance must be at least 1e-12, or rounding decides the answer.")
        if self.system.eps is not None or self.transition is not None:
            raise InputError(
                "smallest_k needs a model with k fast steps and no random environment."
            )
        slows = self.slow.reshape(-1, *self._limit.shape)

        def growth(mixed: np.ndarray) -> float:
            cycle = np.linalg.multi_dot([np.eye(len(mixed)), *(slows @ mixed)[::-1]])
            return float(np.abs(np.linalg.eigvals(cycle)).max() ** (1 / len(slows)))

        rest, shares = self.fading, self._shares(self._limit)
        last_miss, remainder, passed_on, targets = 0, rest, self.blocks, {}
        for k in range(1, LARGEST_K):
            passed_on = self.turn @ passed_on
            limit, phase = shares @ passed_on, k % self.period
            if phase not in targets:
                targets[phase] = growth(limit)
            if abs(growth(limit + remainder) - targets[phase]) > tolerance:
                last_miss = k
            # The gap need not fall steadily, so go on until the fast process has all but settled.
            elif np.abs(slows).sum() * np.abs(remainder).max() < 1e-3 * tolerance:
                return last_miss + 1
            remainder = remainder @ rest
        raise ConvergenceError(
            f"The fast process has not settled by k = {LARGEST_K}: it is too slow."
        )

    def error_bounds(self, generations: int = 1, start: ArrayLike | None = None) -> ErrorBounds:
        """Rigorous bounds on the complete model at this k, for constant non-negative matrices.

        With lambda and w > 0 the growth rate and left vector of this model, and
        R = U slow (fast^k - V C^k U), the complete growth rate is within the range of
        lambda + (w R)_i / (w U)_i. With delta = max (w |R|)_i / (w U)_i, the totals obey
        w . |error(t)| <= ((lambda + delta)^t - lambda^t) w . Y(0).

        Args:
            generations: the time t.
            start: non-negative, of shape (states,) or (totals,); by default the model's own.

        Example:
            >>> import lattice_agg as la
            >>> found = la.aggregate(la.models.build("two-patch-leslie", k=5)).error_bounds()
            >>> round(found.lower, 5), round(found.upper, 5)
            (1.37337, 1.37464)
        """
        return bounds.error_bounds(self, generations, start)

    def guaranteed_k(self, tolerance: float, generations: int | None = None) -> int:
        """The least k for which `error_bounds` prove a tolerance, at that k and all larger ones.

        Args:
            tolerance: on the difference of the two growth rates.
            generations: if given, the tolerance is instead on w . |error(t)| / w . Y(t), up to
                that time and from every non-negative start.

        Example:
            >>> import lattice_agg as la
            >>> la.aggregate(la.models.build("two-patch-leslie")).guaranteed_k(1e-3)
            5
        """
        return bounds.guaranteed_k(self, tolerance, generations)

    @property
    def fading(self) -> np.ndarray:
        """fast - V C U, whose k-th power is all of fast^k that the aggregate leaves out."""
        return self._limit - self._shares(self._limit) @ self.turn @ self.blocks

    @property
    def _limit(self) -> np.ndarray:
        return self.fast if self.fast.ndim == 2 else self.fast[-1]

    def _cycle(self, fast: ArrayT) -> ArrayT:
        if self.period == 1:
            return fast
        if isinstance(fast, np.ndarray):
            return np.linalg.matrix_power(fast, self.period)
        with jax.default_matmul_precision("highest"):
            return jnp.linalg.matrix_power(fast, self.period)

    def _weights(self, fast: Array) -> np.ndarray:
        if isinstance(fast, np.ndarray) or not self.has_choices:
            return self.blocks
        return cast(np.ndarray, traced_chances(self.members, self._cycle(fast)))

    def _shares(self, fast: ArrayT) -> ArrayT:
        change = self._cycle(fast) - np.eye(len(fast), dtype=fast.dtype)
        shares = settled(self._weights(fast), change)
        # Rounding would leave a trace, of either sign, in the other states.
        return shares * self.members.T if isinstance(shares, np.ndarray) else shares


def aggregate_matrix(system: SlowFastMatrix) -> AggregatedMatrix:
    size = len(system.names)
    sequence = known_fast("fast", system.fast).reshape(-1, size, size)
    classes = classes_of_steps(sequence[-1])
    blocks, turn = chances(classes, sequence[-1]), classes.permutation
    if (
        len(sequence) > 1
        and (change := np.abs(sequence[-1] - sequence[-2]).max()) > CONVERGED_WITHIN
    ):
        raise AggregationError(
            f"The sequence of fast matrices does not settle: its last two differ by {change:.2g}. "
            "Extend it, or end it with its limit twice."
        )
    members = classes.members
    for step, fast in enumerate(sequence[:-1]):
        own = classes_of_steps(fast)
        if not (
            np.array_equal(own.permutation, turn)
            and np.abs(chances(own, fast) - blocks).max() <= CONSERVED_WITHIN
        ):
            raise AggregationError(
                f"Fast matrix {step} does not conserve the same totals as the last one. All of the "
                "sequence must have the same blocks and cycles, and split transient states alike."
            )
        members = members | own.members
    kept = np.arange(len(blocks))
    if system.eps is None and (slow := known(system.slow)) is not None:
        links = blocks @ np.abs(slow).reshape(-1, size, size).sum(axis=0) @ blocks.T
        kept = np.flatnonzero(_in_use(links, turn, classes.period)) if links.any() else kept
    names = total_names(blocks[kept], system.names)
    choices = len(blocks) > 1 and not members.any(axis=0).all()
    return AggregatedMatrix(system, blocks, kept, names, members, turn, classes.period, choices)


def _in_use(links: ArrayT, turn: np.ndarray, period: int) -> ArrayT:
    """A cycle is kept or left out whole, so that the totals are the same at every k."""
    used = cast(ArrayT, links.any(axis=0) | links.any(axis=1))
    for _ in range(min(period, len(turn)) - 1):
        used = used | used[turn.argmax(axis=0)]
    return used
