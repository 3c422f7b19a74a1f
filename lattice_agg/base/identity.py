"""The one answer to "is this the same model, or the same start?".

It keys the caches of compiled code, and is stored in result files. So it must not depend on the
process, and a change to it makes users' saved work look like another model's.
"""

import collections
import dataclasses
import functools
import os
import re
import sys
import sysconfig
import types
import uuid
import weakref
from collections.abc import Callable, Iterator, Mapping

import equinox
import jax
import jaxlib
import numpy as np
from jax.extend import core

from lattice_agg.base.digest import digest
from lattice_agg.base.types import Program

# Libraries may also come from `pip install --user`, or from a cluster's modules on PYTHONPATH.
LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *(
        path
        for path in sys.path
        if path.rstrip(os.sep).endswith(("site-packages", "dist-packages"))
    ),
    *(package.__path__[0] + os.sep for package in (equinox, jax, jaxlib, np)),
)
ADDRESS = re.compile(r"0x[0-9a-f]+")
CACHED_BY_JAX = ("cond", "while", "scan", "checkpoint", "remat2")

_LAST_SEEN: weakref.WeakKeyDictionary[types.FunctionType, str] = weakref.WeakKeyDictionary()


def identify(*things: object) -> str:
    """A fingerprint of arrays, numbers, texts, traced programs, functions and their containers.

    A traced program holds the globals and closures that it read as constants, so trace where
    possible. A Python function is known by its code, and by every value that the code can reach.
    """
    return digest(*(part for token in _tokens(things, {}) for part in (token, "\0")))


def traced_afresh(trace: Callable[[], Program], model: object) -> Program:
    """`trace()`, with the present values of all that the model reads.

    JAX remembers the trace of a helper that is jitted or passed to a loop or a branch, and would
    keep a global's old value in it. Where such a value has changed, JAX is made to forget.
    """
    program = trace()
    if not _holds_cached_traces(program.jaxpr):
        return program
    own = [
        f for f in reachable(model) if isinstance(f, types.FunctionType) and not _from_library(f)
    ]
    now = {function: identify(function) for function in own}
    changed = any(_LAST_SEEN.get(function, known) != known for function, known in now.items())
    _LAST_SEEN.update(now)
    if changed:
        jax.clear_caches()
    return trace() if changed else program


def reachable(model: object) -> list[object]:
    """The functions and other objects that the model's code can reach; no numbers or arrays."""
    seen: dict[int, object] = {}
    collections.deque(_tokens(model, seen), maxlen=0)
    return list(seen.values())


def reaches_tracer(*things: object) -> bool:
    """Whether a traced value is among them, their closures or their programs' constants."""
    return any(token[:7] == "traced " for token in _tokens(things, {}) if isinstance(token, str))


def names_read(function: types.FunctionType) -> set[str]:
    """The globals and attributes that a user's function names."""
    return set() if _from_library(function) else set(_names_in(function.__code__))


def _holds_cached_traces(jaxpr: core.Jaxpr) -> bool:
    for step in jaxpr.eqns:
        if step.primitive.name in CACHED_BY_JAX:
            return True
        for inner in core.jaxprs_in_params(step.params):
            path = inner.debug_info.func_filename or ""
            if not path.startswith(LIBRARY_FOLDERS) or _holds_cached_traces(inner):
                return True
    return False


def _tokens(thing: object, seen: dict[int, object]) -> Iterator[str | bytes]:
    if thing is None or isinstance(thing, str | bytes):
        yield repr(thing)
    elif isinstance(thing, jax.core.Tracer):
        yield f"traced {thing.dtype} {thing.shape}"
    elif isinstance(thing, int | float | complex | np.generic | np.ndarray | jax.Array):
        yield from _array(thing, seen)
    elif isinstance(thing, core.ClosedJaxpr | core.Jaxpr):
        yield from _program(thing, seen)
    elif isinstance(thing, tuple | list):
        yield f"sequence {len(thing)}"
        for item in thing:
            yield from _tokens(item, seen)
    elif isinstance(thing, set | frozenset):
        yield from sorted(map(identify, thing))
    elif id(thing) in seen:
        yield "again"
    else:
        seen[id(thing)] = thing  # held, so that its id is not reused
        yield from _tokens(_contents(thing), seen)


def _array(thing: object, seen: dict[int, object]) -> Iterator[str | bytes]:
    if isinstance(thing, jax.Array) and jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key):
        thing = jax.random.key_data(thing)
    array = np.asarray(thing)
    if array.dtype.hasobject:
        yield from _tokens([repr(item) for item in array.ravel()], seen)
    else:
        yield f"{array.dtype.name} {array.shape}"
        yield array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _program(program: Program | core.Jaxpr, seen: dict[int, object]) -> Iterator[str | bytes]:
    jaxpr = getattr(program, "jaxpr", program)
    yield from _tokens(list(getattr(program, "consts", ())), seen)
    numbers: dict[object, int] = {}
    named = lambda atoms: [
        (atom.val, atom.aval.str_short())
        if isinstance(atom, core.Literal)
        else f"{numbers.setdefault(atom, len(numbers))} {atom.aval.str_short()}"
        for atom in atoms
    ]
    yield from _tokens(named([*jaxpr.constvars, *jaxpr.invars]), seen)
    for step in jaxpr.eqns:
        options = [(name, _option(name, step.params[name])) for name in sorted(step.params)]
        parts = [step.primitive.name, named(step.invars), named(step.outvars), options]
        yield from _tokens(parts, seen)
    yield from _tokens(named(jaxpr.outvars), seen)


def _option(name: str, value: object) -> object:
    if name == "callback":  # Python code that runs with the program
        return getattr(value, "callback_func", value)
    if isinstance(value, tuple | list):
        return [_option(name, item) for item in value]
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr | np.ndarray):
        return value
    return None if name == "name" or callable(value) else ADDRESS.sub("", repr(value))


def _contents(thing: object) -> object:
    if isinstance(thing, Mapping):
        return sorted(thing.items(), key=lambda item: repr(item[0]))
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, types.FunctionType):
        return _function(thing)
    if isinstance(thing, types.ModuleType):
        return thing.__name__
    if isinstance(thing, type):
        members = {} if _in_library(thing.__module__) else vars(thing)
        own = {
            n: m for n, m in members.items() if not n.startswith(("__", "_abc")) or n == "__call__"
        }
        return [thing.__name__, own, thing.__bases__ if own else ()]
    if isinstance(thing, property | staticmethod | classmethod):
        return thing.fget if isinstance(thing, property) else thing.__func__
    if dataclasses.is_dataclass(thing):
        return [type(thing), [getattr(thing, f.name, None) for f in dataclasses.fields(thing)]]
    if hasattr(thing, "__wrapped__"):
        return thing.__wrapped__
    try:  # what pickle would store, which covers slots and the state of extension types
        parts = thing.__reduce_ex__(4)
    except Exception:
        return uuid.uuid4().hex  # it cannot be read, so it is never taken for the same
    if isinstance(parts, str):
        return parts
    return [type(thing), [list(part) if isinstance(part, Iterator) else part for part in parts[1:]]]


def _function(function: types.FunctionType) -> object:
    cells = [_value_in(cell) for cell in function.__closure__ or ()]
    if _from_library(function):
        return [function.__qualname__, getattr(function, "__wrapped__", cells)]
    names = sorted(names_read(function))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    modules = [m for m in (*used.values(), *cells) if isinstance(m, types.ModuleType)]
    own = [vars(module) for module in modules if not _in_library(module.__name__)]
    attributes = [{name: values[name] for name in names if name in values} for values in own]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, defaults, cells, used, attributes]


def _value_in(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _from_library(function: types.FunctionType) -> bool:
    return _in_library(function.__globals__.get("__name__"))


def _in_library(module: str | None) -> bool:
    name = module or ""
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    built_in = name in sys.builtin_module_names
    return name != "__main__" and (built_in or path.startswith(LIBRARY_FOLDERS))
