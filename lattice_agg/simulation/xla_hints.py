"""Hints to XLA's CPU compiler. They apply to our own programs only, and change no global."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
ONE_THREAD = {
    **WIDE_VECTORS,
    # Members already fill the cores, and splitting a small kernel over threads costs more than
    # it saves. Sums stay plain loops, which vectorise and can be part of one kernel.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def one_kernel(function: Callable[[], Any]) -> Any:
    """Compile `function()` to a single machine-code routine, loops included.

    XLA would otherwise dispatch each operation apart, which costs as much as a small lattice's
    arithmetic. Only elementwise operations, slices, sums and control flow may occur in it.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(jax.jit(function)(), xla_cpu_small_call="true", inlineable="false")


@functools.cache
def supported() -> bool:
    """Whether this XLA accepts the hints, which are not part of its stable interface."""

    def trial(x: jax.Array, times: jax.Array) -> jax.Array:
        return one_kernel(lambda: lax.fori_loop(0, times, lambda _, x: x / jnp.sum(x), x))

    try:
        cpu = jax.devices("cpu")[0]
        arguments = jax.device_put((np.ones(8192, np.float32), np.int32(1)), cpu)
        jax.jit(trial, compiler_options=ONE_THREAD).lower(*arguments).compile()
    except Exception as error:
        warnings.warn(
            f"JAX {jax.__version__} rejects the CPU tuning hints, so runs will be slower: {error}",
            stacklevel=2,
        )
        return False
    return True
