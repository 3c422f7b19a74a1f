"""Named parameters of any model or system: read them, and replace them."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeGuard, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, numbers, one_of
from lattice_agg.base.display import Displayed, brief, call_like
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Array, ArrayLike, StateFunction

T = TypeVar("T")

# Metadata for a module field that holds numbers, yet is no parameter: a start, a basis, a cache.
NOT_A_PARAMETER = {"parameter": False}
DECLARATIONS = ("names", "species", "state", "continuous", "signed")  # attributes of a function


class PerCell(Displayed, eqx.Module):
    """Marks a parameter that varies in space.

    In the local model, each cell then sees its own number. A bare array with the shape of the
    space is taken so too; `PerCell` leaves no doubt.

    Args:
        values: shaped like the space: (rows, columns) or (patches,). They may be NaN outside the
            habitat.

    Example:
        >>> import lattice_agg as la
        >>> cell = lambda n, R=la.PerCell([0.5, 3.0]): R * n  # a sink and a source
        >>> system = la.Metapopulation(cell, la.Network.ring(2), mobility=[0.5])
        >>> system([[20.0, 0.0]]).round(3)
        array([[ 5., 30.]])
    """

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

    def __call__(self, *args: Any, **occasion: Any) -> ArrayLike:
        return self.function(*args, **occasion, **self.parameters)

    def __getattr__(self, name: str) -> object:
        if name not in DECLARATIONS:
            raise AttributeError(name)
        function = self.function
        while isinstance(function, functools.partial) and not hasattr(function, name):
            function = function.func
        return getattr(function, name)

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
    """Copy a model, with the named parameters replaced wherever they occur.

    What a constructor refuses is refused here, unless the value is traced by `jit`, `vmap` or
    `grad`.

    Args:
        system: any model or system, or a plain function, whose keyword defaults are its parameters.
        **values: the new values by name: numbers, arrays or `PerCell` maps. `k`, `eps` and
            `mobility` count too. A name may pick one entry, as in `**{"mobility[0]": 0.3}` or
            `**{"K[2,5]": 40}`.

    Returns:
        The copy. The original is unchanged.

    Example:
        >>> import lattice_agg as la
        >>> system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(10))
        >>> changed = la.with_parameters(system, lam=3, k=5, **{"mobility[0]": 0.3})
        >>> changed.local.lam, changed.k, changed.mobility
        (3.0, 5, array([0.3, 1. ]))
    """
    if callable(system) and not isinstance(system, eqx.Module):
        system = cast(T, parametrised(system))
    located, shapes = _locate(system, lambda root: root), _shapes(system)
    if values and not located:
        raise InputError(
            f"Unknown parameter {next(iter(values))!r}: this model has none. "
            "Give your function keyword arguments with defaults, as in f(state, r=2.0)."
        )
    for label, value in values.items():
        name, index = entry_of(label, {place.name: place.get(system) for place in located})
        places = [place for place in located if place.name == name]
        _check_unambiguous(name, [(place.get(system), place.check) for place in places])
        for _, get, check in places:
            old = get(system)
            new = value if index is None else _with_entry(label, old, index, value)
            new = check(new) if check and not is_traced(new) else _fitted(name, new, old)
            system = eqx.tree_at(get, system, new)
    if not is_traced(system):
        _repeat_checks(system)
    # A new array may hold a value per cell, which only the system can tell.
    renew = not is_traced(system) or (_shapes(system) != shapes and hasattr(system, "space"))
    return system.rechecked() if renew and hasattr(system, "rechecked") else system


def entry_of(label: str, known: dict[str, Value]) -> tuple[str, tuple[int, ...] | None]:
    """The name and the index in a label such as "K[2,5]"."""
    match = re.fullmatch(r"(.*?)(?:\[(\d+(?:, ?\d+)*)\])?", label, re.DOTALL)
    assert match
    name = one_of("parameter", match[1], known)
    if match[2] is None:
        return name, None
    index, shape = tuple(map(int, match[2].split(","))), np.shape(bare(known[name]))
    if len(index) != len(shape) or not all(map(int.__lt__, index, shape)):
        has = f"the shape {shape}, counted from 0" if shape else "one value"
        raise InputError(f"{label} does not exist: {name} has {has}.")
    return name, index


def bare(value: Value) -> float | Array:
    return value.values if isinstance(value, PerCell) else value


def _with_entry(label: str, old: Value, index: tuple[int, ...], value: float) -> Array:
    if np.ndim(value):
        raise InputError(f"{label} takes one number.")
    if is_traced((old, value)):
        return jnp.asarray(bare(old)).at[index].set(value)
    changed = np.array(bare(old), np.float64)
    changed[index] = finite(f"Parameter {label}", value)
    return changed


def _shapes(system: object) -> list[tuple[int, ...]]:
    return [np.shape(leaf) for leaf in jax.tree.leaves(system)]


def _repeat_checks(node: object) -> None:
    """Equinox runs `__check_init__` on construction, and not when a leaf is replaced."""
    if not isinstance(node, eqx.Module):
        return
    for field in dataclasses.fields(node):
        if not field.metadata.get("static"):
            _repeat_checks(getattr(node, field.name))
    for kind in type(node).__mro__:
        vars(kind).get("__check_init__", lambda _: None)(node)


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
    new = _as_number(value, f"Parameter {name}")
    if isinstance(new, PerCell):
        return new
    if isinstance(old, PerCell):
        return PerCell(cast(Array, new)) if np.ndim(new) else new
    if np.ndim(old) > 1 and not is_traced((old, new)) and np.isfinite(cast(Array, old)).all():
        finite(f"Parameter {name}", new)
    if np.ndim(old) == 0 or np.shape(new) == np.shape(old):
        return new
    if np.ndim(new):
        raise InputError(f"Parameter {name} needs the shape {np.shape(old)}, not {np.shape(new)}.")
    return new * np.ones(np.shape(old))


def parameter(default: ArrayLike) -> Parameter:
    """A keyword-only module field that holds a real number, an array or a `PerCell` map."""
    return eqx.field(default=default, kw_only=True, converter=_as_number)


def is_per_cell(node: object) -> TypeGuard[PerCell]:
    return isinstance(node, PerCell)


def _as_number(value: object, name: str = "A parameter") -> Value:
    """Only a map may hold NaN, outside the habitat."""
    new = _as_parameter(value)
    if isinstance(new, float | np.ndarray) and np.ndim(new) < 2 and np.isnan(new).any():
        raise InputError(f"{name} must be finite, but is NaN.")
    return new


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
