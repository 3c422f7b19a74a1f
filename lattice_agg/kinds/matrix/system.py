"""Matrix population models with a fast and a slow part."""

import abc
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.module import Module
from lattice_agg.base.precision import HIGHEST, driver, follows_input, is_traced
from lattice_agg.systems.arguments import AS_EPS, AS_K, checked_eps, square, variable_names, vector
from lattice_agg.systems.parameters import NOT_A_PARAMETER

BATCHES = 50  # for the standard error of a long-run average


class Growth(NamedTuple):
    rate: float
    standard_error: float


class Projection(Module):
    """A linear map n' = A n, where A may change with the environment and with time."""

    slow: eqx.AbstractVar[Any]
    fast: eqx.AbstractVar[Any]
    transition: eqx.AbstractVar[Any]
    state: eqx.AbstractVar[Any]
    names: eqx.AbstractVar[tuple[str, ...]]

    @abc.abstractmethod
    def combine(self, slow: jax.Array, fast: jax.Array) -> jax.Array:
        """A, from one slow and one fast matrix."""

    @property
    @driver
    def matrix(self) -> np.ndarray:
        """A. With a sequence of slow matrices, one A for each; with one of fast, its limit."""
        return np.asarray(
            self.matrices()[-1].reshape(*self.slow.shape[:-2], *[len(self.names)] * 2)
        )

    def matrices(self) -> jax.Array:
        """A for each fast and each slow matrix: (fast, slow, size, size)."""
        stack = lambda matrices: jnp.asarray(matrices).reshape(-1, *self.slow.shape[-2:])
        for_each_slow = jax.vmap(self.combine, (0, None))
        return jax.vmap(for_each_slow, (None, 0))(stack(self.slow), stack(self.fast))

    @follows_input
    def __call__(self, state: Any) -> Any:
        if self.slow.ndim > 2 or self.fast.ndim > 2:
            raise InputError("This model changes with time, so it is no single map. Use simulate.")
        if state.shape != (len(self.names),):
            raise InputError(f"Give {len(self.names)} numbers: {', '.join(self.names)}.")
        slow, fast = (jnp.asarray(part, state.dtype) for part in (self.slow, self.fast))
        return jnp.matmul(self.combine(slow, fast).astype(state.dtype), state, precision=HIGHEST)

    def growth_rate(self) -> float:
        """The long-run factor of growth per step: the dominant eigenvalue of a constant model."""
        return self.long_run_growth().rate

    def long_run_growth(self, generations: int = 100_000, seed: int = 0) -> Growth:
        """The same with its standard error, which is 0 unless the environment is random.

        A complete model and its aggregate meet the same environments under one seed.
        """
        matrices = self.matrix.reshape(-1, *[len(self.names)] * 2)
        if self.transition is None:
            product, logs = np.eye(len(self.names)), 0.0
            for matrix in matrices:
                product = matrix @ product
                if (size := np.abs(product).max()) == 0:
                    return Growth(0.0, 0.0)
                scale = 2.0 ** round(math.log2(size)) if len(matrices) > 1 else 1.0
                product, logs = product / scale, logs + math.log(scale)
            radius = float(np.abs(np.linalg.eigvals(product)).max())
            return Growth(radius ** (1 / len(matrices)) * math.exp(logs / len(matrices)), 0.0)
        length = whole_number("generations", generations, minimum=10 * BATCHES) // BATCHES
        steps = _log_growth(matrices, self.environments(length * (BATCHES + 1), seed))
        if not np.isfinite(steps).all():
            return Growth(0.0, 0.0)
        means = steps.reshape(BATCHES + 1, length)[1:].mean(axis=1)  # the first is a run-in
        rate = math.exp(means.mean())
        return Growth(rate, rate * float(means.std(ddof=1)) / math.sqrt(BATCHES))

    def environments(self, generations: int, seed: int) -> np.ndarray:
        """The index of the slow matrix at each step, beginning with 0."""
        count = len(self.slow) if self.slow.ndim > 2 else 1
        if self.transition is None:
            return np.arange(generations) % count
        draws = np.random.default_rng(whole_number("seed", seed, minimum=0)).random(generations)
        following = [np.searchsorted(row[:-1], draws, "right") for row in self.transition.cumsum(1)]
        path = np.zeros(generations, int)
        for t in range(1, generations):
            path[t] = following[path[t - 1]][t]
        return path


class SlowFastMatrix(Projection):
    """n' = slow @ fast^k @ n or, in fast time units, n' = (eps slow + (1 - eps) I) @ fast @ n.

    Args:
        slow: a matrix, or a sequence of them that repeats.
        fast: a matrix whose columns sum to 1, or a converging sequence of them, one per step.
            The last of the sequence is its limit, and holds from then on.
        k: fast steps per slow step; 1 by default.
        eps: given in place of k, it selects the form in fast time units.
        transition: makes the sequence of slow matrices a Markov chain. Entry [i, j] is the
            probability that matrix j follows matrix i.
        state: the default start of simulations; ones otherwise.
        names: one per variable.
    """

    slow: Any
    fast: Any
    k: Any = eqx.field(metadata=AS_K)
    eps: Any = eqx.field(metadata=AS_EPS)
    transition: Any = eqx.field(metadata=NOT_A_PARAMETER)
    state: Any = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        slow: Any,
        fast: Any,
        k: int | None = None,
        *,
        eps: float | None = None,
        transition: Any = None,
        state: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.slow = square("slow", slow, stacked=True)
        size = self.slow.shape[-1]
        self.fast = square("fast", fast, size, stacked=True)
        self.k, self.eps = steps_or_eps(k, eps)
        self.transition = None if transition is None else _checked_chain(transition, self.slow)
        self.state, self.names = vector("state", state, size), variable_names(names, size, "n")

    def combine(self, slow: jax.Array, fast: jax.Array) -> jax.Array:
        product = lambda left, right: jnp.matmul(left, right, precision=HIGHEST)
        if self.eps is not None:
            return self.eps * product(slow, fast) + (1 - self.eps) * fast
        if is_traced(self.k):
            return jax.lax.fori_loop(0, self.k, lambda _, matrix: product(matrix, fast), slow)
        with jax.default_matmul_precision("highest"):
            return product(slow, jnp.linalg.matrix_power(fast, int(self.k)))


def steps_or_eps(k: Any, eps: Any) -> tuple[Any, Any]:
    """(k, None) in slow time units, or (None, eps) in fast ones."""
    if eps is None:
        return k if is_traced(k) else whole_number("k", 1 if k is None else k), None
    if k is not None:
        raise InputError("Give k for slow time units or eps for fast ones, and not both.")
    return None, checked_eps(eps, maximum=1)


def _checked_chain(transition: Any, slow: np.ndarray) -> np.ndarray:
    chain = finite("transition", transition, minimum=0)
    count = len(slow) if slow.ndim > 2 else 1
    if chain.shape != (count, count) or not np.allclose(chain.sum(axis=1), 1, rtol=0, atol=1e-9):
        raise InputError(
            f"transition must be {count} by {count}, one row per slow matrix, each summing to 1."
        )
    return chain


@driver
def _log_growth(matrices: np.ndarray, path: np.ndarray) -> np.ndarray:
    def step(state: jax.Array, environment: Any) -> tuple[jax.Array, jax.Array]:
        state = jnp.asarray(matrices)[environment] @ state
        return state / jnp.abs(state).sum(), jnp.log(jnp.abs(state).sum())

    return np.asarray(jax.lax.scan(step, jnp.ones(matrices.shape[-1]), path)[1])
