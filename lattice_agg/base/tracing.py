"""Inside a user's `jit`, `vmap` or `grad`: what is traced, and what can be known of it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from lattice_agg.base.identity import identify, reaches_tracer
from lattice_agg.base.precision import driver, is_traced
from lattice_agg.base.types import ArrayLike


@contextlib.contextmanager
def eagerly() -> Iterator[None]:
    """Compute now, as if outside all transformations. No tracer may be used here."""
    with jax.core.eval_context():
        yield


def transforming() -> bool:
    here = core.get_opaque_trace_state()
    with eagerly():
        return here != core.get_opaque_trace_state()


def depends_on_tracers(*things: object, program: Callable[[], object] = tuple) -> bool:
    """Whether a result would be traced. Outside a transformation this costs nothing."""
    if not transforming():
        return False
    # Under jit even arithmetic on constants is traced.
    return is_traced((things, jax.lax.neg(1))) or reaches_tracer(things, program())


def known(value: ArrayLike) -> np.ndarray | None:
    """The numbers behind a value: `grad` and `jvp` have them, and `jit` and `vmap` do not."""
    found = value.to_concrete_value() if isinstance(value, jax.core.Tracer) else value
    return None if found is None else np.asarray(found)


def nan_unless(valid: ArrayLike, values: jax.Array) -> jax.Array:
    """A factor, as `where` would leave a derivative of 0 that looks like an answer."""
    return values * jnp.where(jnp.asarray(valid), 1, jnp.nan).astype(values.dtype)


class _Code:
    """Equal where the programs are, so that `jit` finds what it compiled for an earlier trace."""

    def __init__(self, jaxpr: core.Jaxpr) -> None:
        self.jaxpr, self._identity = jaxpr, identify(jaxpr)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Code) and self._identity == other._identity


class Staged(eqx.Module):
    """A function of arrays as a pytree, whose leaves are all the values that it read."""

    code: _Code = eqx.field(static=True)
    values: list[jax.Array]

    def __call__(self, *args: ArrayLike) -> jax.Array:
        return jax.core.eval_jaxpr(self.code.jaxpr, self.values, *args)[0]


def staged(function: Callable[..., ArrayLike], *examples: object) -> Staged:
    program = jax.make_jaxpr(lambda *args: jnp.asarray(function(*args)))(*examples)
    return Staged(_Code(program.jaxpr), list(program.consts))


class StandIns(NamedTuple):
    """Two untraced versions of a function. What they share does not hang on the traced numbers."""

    first: Callable[..., ArrayLike]
    second: Callable[..., ArrayLike]
    exact: bool  # whether the first has the true values
    matrices: bool  # whether a matrix is traced. Its entries hang together, so both have the same.


@driver
def stand_ins(function: Callable[..., ArrayLike], shape: tuple[int, ...]) -> StandIns:
    """For a function of one array of this shape."""
    if not reaches_tracer(function):
        return StandIns(function, function, True, False)
    program = staged(function, jax.ShapeDtypeStruct(shape, np.float64))
    rng = np.random.default_rng(0)
    pairs = [_two_values(v, rng) if is_traced(v) else (v, v) for v in program.values]
    version = lambda i: lambda x: Staged(program.code, [pair[i] for pair in pairs])(x)  # type: ignore[misc]
    traced = [value for value in program.values if is_traced(value)]
    exact = all(known(value) is not None for value in traced)
    return StandIns(version(0), version(1), exact, any(value.ndim > 1 for value in traced))


def _two_values(tracer: jax.Array, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    floating = jnp.issubdtype(tracer.dtype, jnp.floating)
    if (first := known(tracer)) is None:
        # Small enough to be shares, which must not add up to over 1.
        first = rng.uniform(0.1, 0.3, tracer.shape) if floating else np.ones(tracer.shape)
    if tracer.ndim > 1 or not floating:
        return (first.astype(tracer.dtype),) * 2
    second = np.where(first == 0, 0.1, first) * rng.uniform(0.8, 0.95, tracer.shape)
    if tracer.dtype == np.float32:  # few digits, so that 1 - p is exact
        first, second = (
            np.ldexp(np.round(m * 4096) / 4096, e) for m, e in map(np.frexp, (first, second))
        )
    return np.asarray(first, tracer.dtype), np.asarray(second, tracer.dtype)
