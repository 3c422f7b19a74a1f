"""Named parameters of any model or system: read them, and replace them."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import numbers, one_of
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced

T = TypeVar("T")

# Metadata for a module field that holds numbers, yet is no parameter: a start, a basis, a cache.
NOT_A_PARAMETER = {"parameter": False}


class PerCell(eqx.Module):
    """Marks a parameter that varies in space. `values` has the shape of the space."""

    values: Any


class Parametrised(eqx.Module):
    """A plain function whose numeric keyword defaults have become named parameters."""

    function: Callable[..., Any] = eqx.field(static=True)
    parameters: dict[str, Any]

    def __call__(self, *args: Any) -> Any:
        return self.function(*args, **self.parameters)


def parametrised(function: Callable[..., Any]) -> Any:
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


def parameters(system: Any) -> dict[str, Any]:
    """The named parameters of a model or system, its parts included.

    They are the numeric fields of its modules, unless marked `NOT_A_PARAMETER`,
    and the keyword defaults of its functions.
    """
    return {name: get(system) for name, get in _locate(system, lambda root: root)}


def with_parameters(system: T, /, **values: Any) -> T:
    """A copy with the named parameters replaced wherever they occur.

    No check is run again, so the values may be traced by `jit`, `vmap` or `grad`.
    """
    located = _locate(system, lambda root: root)
    if values and not located:
        raise InputError(
            f"Unknown parameter {next(iter(values))!r}: this model has none. "
            "Give your function keyword arguments with defaults, as in f(state, r=2.0)."
        )
    for name in values:
        one_of("parameter", name, dict(located))
    for name, get in located:
        if name in values:
            counts = isinstance(get(system), int) and isinstance(values[name], int)
            value = values[name] if counts else _as_parameter(values[name])
            system = eqx.tree_at(get, system, value)
    return system


def parameter(default: Any) -> Any:
    """A keyword-only module field that holds a real number, an array or a `PerCell` map."""
    return eqx.field(default=default, kw_only=True, converter=_as_parameter)


def is_per_cell(node: Any) -> bool:
    return isinstance(node, PerCell)


def _as_parameter(value: Any) -> Any:
    if is_per_cell(value):
        return value
    if is_traced(value):
        return jnp.asarray(value)
    array = numbers("A parameter", value)
    return float(array) if array.ndim == 0 else array


Getter = Callable[[Any], Any]


def _locate(node: Any, get: Getter) -> list[tuple[str, Getter]]:
    """Each parameter's name, with the function that fetches it from the root."""
    children: dict[str, Getter] = {}
    if isinstance(node, Parametrised):
        fetch = lambda name: lambda root: get(root).parameters[name]
        return [(name, fetch(name)) for name in node.parameters]
    if isinstance(node, eqx.Module):
        for field in dataclasses.fields(node):
            if not field.metadata.get("static") and field.metadata.get("parameter", True):
                children[field.name] = lambda parent, name=field.name: getattr(parent, name)  # type: ignore[misc]
    found: list[tuple[str, Getter]] = []
    for name, child_of in children.items():
        child = child_of(node)
        get_child: Getter = lambda root, child_of=child_of: child_of(get(root))  # type: ignore[misc]
        if eqx.is_array_like(child) or is_per_cell(child):
            found.append((name, get_child))
        else:
            found += _locate(child, get_child)
    return found
