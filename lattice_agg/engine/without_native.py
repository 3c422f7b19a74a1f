"""A local model's instructions as JAX operations, for a CPU without the native kernel.

XLA's own exp and expm1 together cost more than two dispersal steps, so they share a polynomial.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax

from lattice_agg.base.types import Array
from lattice_agg.engine import fast_exp
from lattice_agg.engine.instructions import OPERATIONS, Code

FUNCTIONS: dict[str, Callable[..., jax.Array]] = {
    "mul_add": lambda a, b, c: a * b + c,
    "mul_mul": lambda a, b, c: a * b * c,
    "select": lambda which, a, b: jnp.where(which == 0, a, b),
    "exp": lambda a, b, _: fast_exp.exp_alone(a * b),
}
BINARY = ("add", "sub", "mul", "div", "max", "min", "lt", "le", "eq", "pow")


def evaluate(code: Code, inputs: Sequence[Array], always: jax.Array) -> list[jax.Array]:
    """`always` is true, which the compiler must not be able to tell: a branch on it makes XLA
    store a polynomial's value, where it would otherwise recompute it for every species.
    """
    slots, like = dict(enumerate(map(jnp.asarray, inputs))), inputs[0]
    read = lambda slot: slots[slot] if slot >= 0 else code.constants[-1 - slot]
    spread = lambda value: jnp.broadcast_to(value, like.shape).astype(like.dtype)
    for number, result, second, *operands in code.instructions.tolist():
        name, (a, b, c) = OPERATIONS[number], map(read, operands)
        if name == "exp_expm1":
            core = lambda a, b: fast_exp.core(spread(a * b))
            shared = lax.cond(always, core, lambda *_: jnp.zeros_like(like), a, b)
            slots[result], slots[second] = (
                fast_exp.exp(a * b, shared),
                fast_exp.expm1(a * b, shared),
            )
        elif name in FUNCTIONS:
            slots[result] = spread(FUNCTIONS[name](a, b, c))
        else:
            arguments = (a, b) if name in BINARY else (a,)
            slots[result] = spread(getattr(lax, name)(*arguments))
    return [slots[slot] for slot in code.outputs.tolist()]
