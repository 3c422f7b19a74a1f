"""One line of the catalogue."""

import abc
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax

from lattice_agg.kinds.ode.system import SlowFastODE


@dataclasses.dataclass(frozen=True)
class Entry:
    """`build()` gives the model at its default parameters, and takes any of them by keyword.

    A "local" entry builds a map of one cell, which a space turns into a `Metapopulation`.
    The other kinds build a whole system.
    """

    name: str
    kind: Literal["local", "metapopulation", "matrix", "map", "ode", "age", "delay"]
    build: Callable[..., Any]
    summary: str
    source: str
    parameters: Literal["published", "illustrative"]


class ODEModel(eqx.Module):
    """Base of the catalogue's ODEs: parameters as fields, and the two parts as methods."""

    names: eqx.AbstractClassVar[tuple[str, ...]]
    start: eqx.AbstractClassVar[tuple[float, ...]]

    @abc.abstractmethod
    def fast(self, state: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def slow(self, state: jax.Array) -> jax.Array: ...


def ode_entry(
    name: str, model: type[ODEModel], source: str, parameters: Literal["published", "illustrative"]
) -> Entry:
    """An entry whose summary is the first line of the model's docstring."""

    def build(*, eps: float = 0.1, **values: Any) -> SlowFastODE:
        parts = model(**values)
        return SlowFastODE(
            fast=parts.fast, slow=parts.slow, eps=eps, state=model.start, names=model.names
        )

    build.__doc__ = model.__doc__
    eps = inspect.signature(build).parameters["eps"]
    vars(build)["__signature__"] = inspect.Signature(
        [*inspect.signature(model).parameters.values(), eps]
    )
    return Entry(
        name, "ode", build, str(model.__doc__).splitlines()[0].rstrip("."), source, parameters
    )
