"""Nonlinear systems, in discrete and in continuous time."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.module import Module
from lattice_agg.base.precision import HIGHEST, cast, follows_input, is_traced
from lattice_agg.base.programs import fingerprint
from lattice_agg.kinds.matrix.system import steps_or_eps
from lattice_agg.systems.arguments import AS_EPS, AS_K, checked_eps, square, variable_names
from lattice_agg.systems.local import evaluate, fault, trace
from lattice_agg.systems.parameters import NOT_A_PARAMETER, parametrised

Part = Callable[..., Any] | Any  # a function of the state, or a matrix


class Linear(eqx.Module):
    """A matrix where a function is expected."""

    matrix: Any = eqx.field(metadata=NOT_A_PARAMETER)

    def __call__(self, state: jax.Array) -> jax.Array:
        return jnp.matmul(jnp.asarray(self.matrix, state.dtype), state, precision=HIGHEST)


class Nonlinear(Module):
    """A fast and a slow function of one vector, and perhaps the totals that the fast one keeps."""

    fast: Any
    slow: Any
    totals: Any
    state: Any = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)
    _fingerprint: str = eqx.field(static=True, repr=False)

    continuous: eqx.AbstractClassVar[bool]

    @abc.abstractmethod
    def fast_change(self, state: jax.Array) -> jax.Array:
        """What the fast process alone does to a state; zero at its equilibria."""

    def _set_parts(self, fast: Part, slow: Part, state: Any, totals: Any, names: Any) -> None:
        self.state = np.atleast_1d(np.array(finite("state", state)))
        if self.state.ndim != 1 or not self.state.size:
            raise InputError(f"state has shape {self.state.shape}. Give one flat vector.")
        size = len(self.state)
        self.fast, self.slow = _checked_part("fast", fast, size), _checked_part("slow", slow, size)
        self.totals = None if totals is None else _checked_totals(totals, self.state)
        self.names = variable_names(names, size)
        with jax.enable_x64(True):
            self._fingerprint = "".join(
                fingerprint(trace(part, size)) for part in (self.fast, self.slow)
            )

    def _part(self, part: Any, state: jax.Array) -> jax.Array:
        if state.shape != (len(self.names),):
            raise InputError(f"Give {len(self.names)} numbers: {', '.join(self.names)}.")
        return evaluate(cast(part, state.dtype), state)


class SlowFastODE(Nonlinear):
    """x' = fast(x) / eps + slow(x). Calling it on a state gives the slope.

    Args:
        fast, slow: JAX functions of the state, or matrices. Keyword arguments with numeric
            defaults become named parameters.
        eps: the ratio of the two time scales.
        state: a typical state. It is the default start, and where the fast part is examined.
        totals: what the fast part conserves: a matrix with a row per total, or a function.
            By default `aggregate` finds the linear ones.
        names: one per variable.
    """

    eps: Any = eqx.field(metadata=AS_EPS)

    continuous: ClassVar[bool] = True

    def __init__(
        self,
        fast: Part,
        slow: Part,
        eps: float = 0.1,
        *,
        state: Any,
        totals: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._set_parts(fast, slow, state, totals, names)
        self.eps = checked_eps(eps)

    def fast_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.fast, state)

    def slow_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.slow, state)

    @follows_input
    def __call__(self, state: Any) -> Any:
        return self.fast_change(state) / cast(self.eps, state.dtype) + self.slow_change(state)


class SlowFastMap(Nonlinear):
    """n' = slow(fast^k(n)) or, in fast time units, n' = f + eps (slow(f) - f) with f = fast(n).

    The arguments are those of `SlowFastODE`, but `slow` and `fast` return the next state.
    Give k (1 by default), or eps for the form in fast time units.
    """

    k: Any = eqx.field(metadata=AS_K)
    eps: Any = eqx.field(metadata=AS_EPS)

    continuous: ClassVar[bool] = False

    def __init__(
        self,
        slow: Part,
        fast: Part,
        k: int | None = None,
        *,
        state: Any,
        totals: Any = None,
        eps: float | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._set_parts(fast, slow, state, totals, names)
        self.k, self.eps = steps_or_eps(k, eps)

    def fast_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.fast, state) - state

    def slow_step(self, state: jax.Array) -> jax.Array:
        return self._part(self.slow, state)

    @follows_input
    def __call__(self, state: Any) -> Any:
        if self.eps is not None:
            moved = self._part(self.fast, state)
            return moved + cast(self.eps, state.dtype) * (self.slow_step(moved) - moved)
        step = lambda _, state: self._part(self.fast, state)
        return self.slow_step(jax.lax.fori_loop(0, self.k, step, state))


def _checked_part(name: str, part: Part, size: int) -> Any:
    if not callable(part):
        return Linear(square(name, part, size))
    function = parametrised(part)
    if (reason := fault(function, size)) is not None:
        raise InputError(f"The {name} part {reason}. It must map {size} numbers to {size}.")
    return function


def _checked_totals(totals: Any, state: np.ndarray) -> Any:
    if callable(totals):
        return parametrised(totals)
    matrix = totals if is_traced(totals) else np.atleast_2d(np.array(finite("totals", totals)))
    if matrix.ndim != 2 or matrix.shape[1] != len(state):
        raise InputError(f"totals has shape {matrix.shape}. Give a row of {len(state)} per total.")
    return Linear(matrix)
