"""Named parameters of any model or system: read them, and replace them."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeGuard, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import numbers, one_of
from lattice_agg.base.display import Displayed, brief, call_like
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Array, ArrayLike, StateFunction

T = TypeVar("T")

# Metadata for a module field that holds numbers, yet is no parameter: a start, a basis, a cache.
NOT_A_PARAMETER = {"parameter": False}


class PerCell(Displayed, eqx.Module):
    """Marks a parameter that varies in space. `values` has the shape of the space."""

    values: Array = eqx.field(converter=lambda v: v.copy() if isinstance(v, np.ndarray) else v)


Value: TypeAlias = float | Array | PerCell


class Parameter:
    """The annotation of a `parameter` field: it tells a type checker what may be passed."""

    def __get__(self, model: object, owner: type | None = None) -> Any:  # noqa: ANN401
        """A float, an array or a tracer, as the case may be."""

    def __set__(self, model: object, value: ArrayLike | PerCell) -> None: ...


class Parametrised(eqx.Module):
    """A plain function whose numeric keyword defaults have become named parameters."""

    function: Callable[..., Any] = eqx.field(static=True)
    parameters: dict[str, Any]

    def __call__(self, *args: Any) -> ArrayLike:
        return self.function(*args, **self.parameters)

    def __repr__(self) -> str:
        return call_like(brief(self.function), self.parameters)


def parametrised(function: Callable[..., Any]) -> StateFunction:
    """Make a pytree of `function`, so that its parameters can change without recompiling.

    Arguments annotated `int` are left alone, as they may set shapes or loop counts.
    """
    if not callable(function):
        raise InputError(f"A model must be a function of the state, not {type(function).__name__}.")
    if isinstance(function, eqx.Module) and all(map(eqx.is_array_like, jax.tree.leaves(function))):
        return function
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        arguments = []
    defaults = {
        argument.name: _as_parameter(argument.default)
        for argument in arguments
        if isinstance(argument.default, int | float | np.number | np.ndarray | jax.Array | PerCell)
        and not isinstance(argument.default, bool)
        and argument.annotation not in (int, "int")
        and argument.kind != argument.POSITIONAL_ONLY
    }
    return Parametrised(function, defaults)


def parameters(system: object) -> dict[str, Any]:
    """The named parameters of a model or system, its parts included.

    They are the numeric fields of its modules, unless marked `NOT_A_PARAMETER`,
    and the keyword defaults of its functions.
    """
    return {name: get(system) for name, get, _ in _locate(system, lambda root: root)}


def with_parameters(system: T, /, **values: Any) -> T:
    """A copy with the named parameters replaced wherever they occur.

    The values may be traced by `jit`, `vmap` or `grad`, and are then not checked.
    """
    located = _locate(system, lambda root: root)
    if values and not located:
        raise InputError(
            f"Unknown parameter {next(iter(values))!r}: this model has none. "
            "Give your function keyword arguments with defaults, as in f(state, r=2.0)."
        )
    for name, value in values.items():
        one_of("parameter", name, dict.fromkeys(place.name for place in located))
        places = [place for place in located if place.name == name]
        _check_unambiguous(name, [(place.get(system), place.check) for place in places])
        for _, get, check in places:
            new = (
                check(value)
                if check and not is_traced(value)
                else _fitted(name, value, get(system))
            )
            system = eqx.tree_at(get, system, new)
    return system.rechecked() if hasattr(system, "rechecked") and not is_traced(system) else system


def _check_unambiguous(name: str, found: list[tuple[Any, Any]]) -> None:
    """Parts may share a parameter. With other values or roles, they only share a name."""
    (first, role), *others = found
    for value, other_role in others:
        if role is not other_role or not (
            is_traced((first, value)) or eqx.tree_equal(first, value)
        ):
            raise InputError(f"Two different parameters are called {name}. Rename one of them.")


def _fitted(name: str, value: Value, old: Value) -> Value:
    if isinstance(old, int) and is_traced(value):
        return value
    new = _as_parameter(value)
    if isinstance(old, PerCell) or isinstance(new, PerCell):
        return new
    if np.ndim(old) == 0 or np.shape(new) == np.shape(old):
        return new
    if np.ndim(new):
        raise InputError(f"Parameter {name} needs the shape {np.shape(old)}, not {np.shape(new)}.")
    return new * np.ones(np.shape(old))


def parameter(default: ArrayLike) -> Parameter:
    """A keyword-only module field that holds a real number, an array or a `PerCell` map."""
    return eqx.field(default=default, kw_only=True, converter=_as_parameter)


def is_per_cell(node: object) -> TypeGuard[PerCell]:
    return isinstance(node, PerCell)


def _as_parameter(value: object) -> Value:
    if is_per_cell(value):
        return value
    if is_traced(value):
        return jnp.asarray(value)
    array = numbers("A parameter", value)
    return float(array) if array.ndim == 0 else array


Getter = Callable[[Any], Any]


class _Place(NamedTuple):
    name: str
    get: Getter  # fetches the parameter from the root
    check: Callable[[Any], Any] | None


def _locate(node: object, get: Getter) -> list[_Place]:
    if isinstance(node, Parametrised):
        fetch = lambda name: lambda root: get(root).parameters[name]
        return [_Place(name, fetch(name), None) for name in node.parameters]
    attribute = lambda name: lambda root: getattr(get(root), name)
    found = []
    for field in dataclasses.fields(node) if isinstance(node, eqx.Module) else ():
        if field.metadata.get("static") or not field.metadata.get("parameter", True):
            continue
        child = getattr(node, field.name)
        if eqx.is_array_like(child) or is_per_cell(child):
            found.append(_Place(field.name, attribute(field.name), field.metadata.get("check")))
        else:
            found += _locate(child, attribute(field.name))
    return found
