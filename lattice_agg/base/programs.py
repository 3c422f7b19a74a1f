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


def _constants(program: Any) -> list[Any]:
    inner = [
        value
        for step in program.jaxpr.eqns
        for value in jax.tree.leaves(step.params)
        if hasattr(value, "consts") and hasattr(value, "jaxpr")
    ]
    return [*program.consts, *(array for call in inner for array in _constants(call))]
