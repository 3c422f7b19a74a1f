"""What a matrix model and its aggregate share."""

import abc
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import HIGHEST, driver, follows_input
from lattice_agg.base.tracing import depends_on_tracers
from lattice_agg.base.types import Array, Count, DType
from lattice_agg.kinds.map.simulation import Map
from lattice_agg.kinds.matrix.growth import log_growth, periodic_rate

BATCHES = 50  # for the standard error of a long-run average


class Growth(NamedTuple):
    rate: float
    standard_error: float


class Projection(Map):
    """A linear map n' = A n, where A may change with the environment and with time."""

    if TYPE_CHECKING:

        @property
        def slow(self) -> np.ndarray: ...
        @property
        def fast(self) -> np.ndarray: ...
        @property
        def transition(self) -> np.ndarray | None: ...

    linear: ClassVar[bool] = True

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
    def __call__(self, state: jax.Array) -> jax.Array:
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
        """The long-run factor of growth per step, with its standard error.

        Args:
            generations: the steps that are averaged over in a random environment; at least 500.
            seed: a complete model and its aggregate meet the same environments under one seed.

        Returns:
            The pair (`rate`, `standard_error`). The error is 0 unless the environment is random.
        """
        if depends_on_tracers(self):
            return self._traced_growth(generations, seed)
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

    def _traced_growth(self, generations: int, seed: int) -> Growth:
        with jax.default_matmul_precision("highest"):
            matrices = self.matrices()[-1]
            if self.transition is None:
                return Growth(cast(float, periodic_rate(matrices)), 0.0)
            length = whole_number("generations", generations, minimum=10 * BATCHES) // BATCHES
            steps = log_growth(matrices, self.environments(length * (BATCHES + 1), seed))
        means = steps.reshape(BATCHES + 1, length)[1:].mean(axis=1)
        rate = jnp.where(jnp.isneginf(steps).any(), 0, jnp.exp(means.mean()))
        return Growth(cast(float, rate), cast(float, rate * means.std(ddof=1) / BATCHES**0.5))

    @property
    def random(self) -> bool:
        return self.transition is not None

    def growth_figures(self) -> dict[str, float]:
        rate, error = self.long_run_growth()
        return {"growth_rate": rate} | ({"standard_error": error} if self.random else {})

    def projection(self) -> tuple[np.ndarray, Callable[[Array], jax.Array]] | None:
        if self.slow.ndim > 2:
            return None
        limit = np.asarray(self.fast).reshape(-1, *self.slow.shape)[-1]
        return self.slow, lambda slow: self.combine(jnp.asarray(slow), jnp.asarray(limit))

    def program(self, dtype: DType) -> object:
        return None

    def _orbit(self, start: Array, generations: int, seed: int, member: Count) -> Array:
        matrices = self.matrices().astype(start.dtype)
        step = lambda state, now: (matrices[now] @ state,) * 2
        stage = np.minimum(np.arange(generations), len(matrices) - 1)
        return jax.lax.scan(
            step,
            jnp.asarray(start),
            (jnp.asarray(stage), jnp.asarray(self.environments(generations, seed, member))),
        )[1]

    def environments(self, generations: int, seed: int, member: Count = 0) -> np.ndarray:
        """The index of the slow matrix at each step, beginning with 0."""
        count = len(self.slow) if self.slow.ndim > 2 else 1
        if self.transition is None:
            return np.arange(generations) % count
        seed, member = (
            whole_number("seed", seed, minimum=0),
            whole_number("member", member, minimum=0),
        )
        draws = np.random.default_rng([seed, member] if member else seed).random(generations)
        following = [np.searchsorted(row[:-1], draws, "right") for row in self.transition.cumsum(1)]
        path = np.zeros(generations, int)
        for t in range(1, generations):
            path[t] = following[path[t - 1]][t]
        return path


@driver
def _log_growth(matrices: np.ndarray, path: np.ndarray) -> np.ndarray:
    return np.asarray(log_growth(matrices, path))
