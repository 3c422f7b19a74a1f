"""Hints to XLA's CPU compiler. They apply to our own programs only, and change no global."""

import functools
import warnings
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

T = TypeVar("T")

OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": ",".join(
        [
            "cpu-parallel-task-assigner",  # members already fill the cores
            "while-loop-invariant-code-motion",  # it would undo the stencil's fusion boundaries
            "tree_reduction_rewriter",  # with the next option: sums stay plain vector loops
        ]
    ),
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def one_kernel(function: Callable[[], T]) -> T:
    """Compile `function()` to a single machine-code routine, loops included.

    XLA would otherwise dispatch each operation apart, which costs as much as a small lattice's
    arithmetic. Only elementwise operations, slices, sums and control flow may occur in it.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    program, shapes = jax.make_jaxpr(function, return_shape=True)()

    @jax.jit
    def kernel(inputs: list[jax.Array]) -> tuple[list[jax.Array], list[jax.Array]]:
        # XLA aborts the process if such a routine has an input that it never reads, as happens
        # when a model ignores a parameter. So one element of each is returned as well.
        touched = [array.ravel()[:1] for array in inputs]
        return jax.core.eval_jaxpr(program.jaxpr, inputs), touched

    outputs = kernel(program.consts)[0]
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


@functools.cache
def supported() -> bool:
    """Whether this XLA accepts the hints, which are not part of its stable interface."""

    def trial(x: jax.Array, times: jax.Array) -> jax.Array:
        return one_kernel(lambda: lax.fori_loop(0, times, lambda _, x: x / jnp.sum(x), x))

    try:
        cpu = jax.devices("cpu")[0]
        arguments = jax.device_put((np.ones(8192, np.float32), np.int32(1)), cpu)
        jax.jit(trial, compiler_options=OPTIONS).lower(*arguments).compile()
    except Exception as error:
        warnings.warn(
            f"JAX {jax.__version__} rejects the CPU tuning hints, so runs will be slower: {error}",
            stacklevel=2,
        )
        return False
    return True
