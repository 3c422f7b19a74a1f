"""Tell traced programs apart."""

from typing import Any

import jax
import numpy as np

from lattice_agg.base.digest import digest
from lattice_agg.base.precision import is_traced


def fingerprint(program: Any) -> str:
    """Of a closed jaxpr, with the arrays that it has captured.

    `jit` knows a function by its identity, and would miss a change to a global that it reads.
    With this as a static field, such a change recompiles.
    """
    return digest(str(program), *(np.asarray(c) for c in _constants(program) if not is_traced(c)))


def real_constants(program: Any) -> np.ndarray:
    """The distinct numbers in a closed jaxpr. Unlike its text, they outlast a JAX upgrade."""
    literals = [
        atom.val
        for part in _parts(program)
        for step in part.jaxpr.eqns
        for atom in step.invars
        if hasattr(atom, "val")
    ]
    values = np.concatenate(
        [[0.0], *(np.ravel(value) for value in [*literals, *_constants(program)])]
    )
    return np.setdiff1d(values[np.isfinite(values)], [-1, 0, 0.5, 1, 2])  # these are JAX's own too


def _constants(program: Any) -> list[Any]:
    return [array for part in _parts(program) for array in part.consts]


def _parts(program: Any) -> list[Any]:
    """The program, and all those that it calls."""
    inner = [
        value
        for step in program.jaxpr.eqns
        for value in jax.tree.leaves(step.params)
        if hasattr(value, "consts") and hasattr(value, "jaxpr")
    ]
    return [program, *(part for call in inner for part in _parts(call))]
