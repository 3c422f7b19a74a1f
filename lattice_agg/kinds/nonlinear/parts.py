"""The fast and the slow function of a nonlinear system, and their checks."""

import abc
import typing
from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import HIGHEST, cast, is_traced
from lattice_agg.base.types import ArrayLike, DType, StateFunction
from lattice_agg.systems.arguments import square, variable_names
from lattice_agg.systems.describe import name_of
from lattice_agg.systems.frozen import check_not_frozen
from lattice_agg.systems.local import evaluate, fault, program_of
from lattice_agg.systems.occasion import needs
from lattice_agg.systems.parameters import NOT_A_PARAMETER, parameters, parametrised
from lattice_agg.systems.system import System

Part: TypeAlias = StateFunction | ArrayLike  # a function of the state, or a matrix


class Linear(Displayed, eqx.Module):
    """A matrix where a function is expected."""

    matrix: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)

    def __call__(self, state: jax.Array) -> jax.Array:
        return jnp.matmul(jnp.asarray(self.matrix, state.dtype), state, precision=HIGHEST)


class Parts(System):
    """A fast and a slow function of one vector, and perhaps the totals that the fast one keeps."""

    fast: StateFunction
    slow: StateFunction
    totals: StateFunction | None
    state: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)
    signed: bool = eqx.field(static=True)

    @abc.abstractmethod
    def fast_change(self, state: jax.Array) -> jax.Array:
        """What the fast process alone does to a state; zero at its equilibria."""

    def _set_parts(
        self,
        fast: Part,
        slow: Part,
        state: ArrayLike,
        totals: Part | None,
        names: Sequence[str] | None,
        signed: bool,
    ) -> None:
        self.state = np.atleast_1d(finite("state", state))
        if self.state.ndim != 1 or not self.state.size:
            raise InputError(f"state has shape {self.state.shape}. Give one flat vector.")
        size = len(self.state)
        self.fast, self.slow = _checked_part("fast", fast, size), _checked_part("slow", slow, size)
        self.totals = None if totals is None else _checked_totals(totals, self.state)
        self.names = variable_names(names, size)
        self.signed = bool(signed or getattr(self.slow, "signed", False))

    def _facts(self) -> dict[str, object]:
        return {"model": self.model_name, "names": self.names, "parameters": parameters(self)}

    model_name = property(lambda self: name_of(self.slow))

    def program(self, dtype: DType) -> object:
        parts = [part for part in (self.fast, self.slow, self.totals) if part is not None]
        return [program_of(part, len(self.names), dtype) for part in parts]

    def _part(self, part: StateFunction, state: jax.Array) -> jax.Array:
        if state.shape != (len(self.names),):
            raise InputError(f"Give {len(self.names)} numbers: {', '.join(self.names)}.")
        return evaluate(cast(part, state.dtype), state)


def _checked_part(name: str, part: Part, size: int) -> StateFunction:
    if not callable(part):
        return Linear(square(name, part, size))
    function = parametrised(part)
    if (reason := fault(function, size)) is not None:
        raise InputError(f"The {name} part {reason}. It must map {size} numbers to {size}.")
    if wanted := needs(function):
        raise InputError(
            f"The {name} part takes {' and '.join(wanted)}, which only a local model or a plain "
            "function may. For the time, add a variable that the slow part advances."
        )
    check_not_frozen(function, size)
    return function


def _checked_totals(totals: Part, state: np.ndarray) -> StateFunction:
    if callable(totals):
        return parametrised(totals)
    matrix = (
        typing.cast(np.ndarray, totals)
        if is_traced(totals)
        else np.atleast_2d(finite("totals", totals))
    )
    if matrix.ndim != 2 or matrix.shape[1] != len(state):
        raise InputError(f"totals has shape {matrix.shape}. Give a row of {len(state)} per total.")
    return Linear(matrix)
