"""float64 without touching JAX's global settings."""

import contextvars
import functools
from collections.abc import Callable, Hashable
from typing import Any, Concatenate, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import numbers
from lattice_agg.base.types import Array, ArrayLike, DType

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")

_MEMO: contextvars.ContextVar[dict[Hashable, str]] = contextvars.ContextVar("memo")

HIGHEST = jax.lax.Precision.HIGHEST


def driver(function: Callable[P, T]) -> Callable[P, T]:
    """Run with float64 enabled and matrix products at full precision (a GPU defaults to TF32).

    Both settings hold per thread, so code that runs on a worker needs this too.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        token = _MEMO.set(_MEMO.get({}))
        try:
            with jax.enable_x64(True), jax.default_matmul_precision("highest"):
                return function(*args, **kwargs)
        finally:
            _MEMO.reset(token)

    return wrapper


def once_per_driver(key: Hashable, compute: Callable[[], str]) -> str:
    """Remember a value until the outermost `driver` returns; till then the user changes nothing."""
    memo = _MEMO.get({})
    if key not in memo:
        memo[key] = compute()
    return memo[key]


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def follows_input(
    method: Callable[Concatenate[S, jax.Array, P], jax.Array],
) -> Callable[Concatenate[S, ArrayLike, P], Any]:
    """For a pure method of one state: compute in the dtype of that state.

    JAX would turn a list or a float64 NumPy array into float32 without a word. Those are
    computed in float64 here and come back as NumPy arrays, which stay float64.
    """

    @functools.wraps(method)
    def wrapper(self: S, /, state: ArrayLike, *args: P.args, **kwargs: P.kwargs) -> Array:
        if is_traced((self, state, args, kwargs)):
            return method(self, _floating(jnp.asarray(state)), *args, **kwargs)
        on_host = not isinstance(state, jax.Array)
        if getattr(state, "dtype", None) != np.float32 and on_host:
            state = numbers("The state", state)
        wide = getattr(state, "dtype", None) == np.float64 or jax.config.read("jax_enable_x64")
        with jax.enable_x64(bool(wide)):
            result = method(self, _floating(jnp.asarray(state)), *args, **kwargs)
        return jax.tree.map(np.asarray, result) if on_host and not is_traced(result) else result

    return wrapper


def cast(tree: T, dtype: DType) -> T:
    """Turn every floating leaf, Python floats too, into an array of `dtype`.

    Arrays are traced by `jit`, so a new value of one does not recompile.
    """

    def convert(leaf: object) -> object:
        floating = isinstance(leaf, float) or (
            hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)
        )
        if not floating:
            return leaf
        return leaf.astype(dtype) if isinstance(leaf, jax.Array) else np.asarray(leaf, dtype)

    return jax.tree.map(convert, tree)


def _floating(array: jax.Array) -> jax.Array:
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
