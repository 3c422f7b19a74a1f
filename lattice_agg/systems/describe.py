"""A system's settings as plain values: printed with results, and compared before resuming."""

import functools
import inspect
from typing import Any

import jax
import numpy as np

from lattice_agg.base.digest import digest
from lattice_agg.base.precision import cast, driver
from lattice_agg.base.programs import fingerprint, real_constants
from lattice_agg.systems.local import average_cell, evaluate, trace
from lattice_agg.systems.parameters import Parametrised, is_per_cell, parameters
from lattice_agg.systems.spatial import Metapopulation

LONGEST_LIST = 32
PROBE_SCALES = np.geomspace(1e-6, 1e12, 55)


def describe(system: Any) -> dict[str, Any]:
    if isinstance(system, Metapopulation):
        return {
            **describe(system.local),
            **system.space.settings(),
            "mobility": plain(system.mobility),
            "k": int(system.k),
            "order": system.order,
        }
    parts = [getattr(system, name) for name in ("local", "system", "slow") if hasattr(system, name)]
    if any(isinstance(part, Parametrised | Metapopulation) or callable(part) for part in parts):
        named = describe(next(part for part in parts if callable(part)))
    else:
        named = _name_and_source(system.function if isinstance(system, Parametrised) else system)
    values = {name: plain(value) for name, value in parameters(system).items()}
    return {**named, "parameters": values}


@driver
def probe(system: Metapopulation) -> list[str]:
    """Fingerprints of the numbers inside a user's model, and of what it makes of many states.

    They tell apart two closures, or two values of a global, that share their source text.
    """
    if "model_source" not in describe(system.local):
        return []
    local, species = (
        cast(average_cell(system.local, system.space.habitat), np.float64),
        len(system.mobility),
    )
    states = PROBE_SCALES[:, None] * np.random.default_rng(0).uniform(
        0.1, 1, (len(PROBE_SCALES), species)
    )
    program = trace(local, species)
    values = _on_each(local, states, fingerprint(program))
    found = (real_constants(program), np.asarray(values).ravel())
    return [
        digest(" ".join(f"{value:.{digits}g}" for value in part))
        for part, digits in zip(found, (12, 6), strict=True)
    ]


@functools.partial(jax.jit, static_argnames="model_fingerprint")
def _on_each(local: Any, states: jax.Array, model_fingerprint: str) -> jax.Array:
    return jax.vmap(lambda state: evaluate(local, state))(states)


def plain(value: Any) -> Any:
    """A number, a short list, or the fingerprint of a large array."""
    array = np.asarray(value.values if is_per_cell(value) else value)
    return array.tolist() if array.size <= LONGEST_LIST else f"array {digest(array)}"


def _name_and_source(model: Any) -> dict[str, Any]:
    while isinstance(model, functools.partial):
        model = model.func
    code = getattr(model, "__self__", model)
    code = code if hasattr(code, "__name__") else type(code)
    if str(code.__module__).startswith("lattice_agg."):
        return {"model": code.__name__}
    # A model file is fingerprinted whole, since its functions call one another.
    source = getattr(inspect.getmodule(code), "__source_digest__", None)
    if source is None:
        try:
            source = digest(inspect.getsource(code))
        except (OSError, TypeError):
            source = "unavailable"
    return {"model": code.__name__, "model_source": source}
