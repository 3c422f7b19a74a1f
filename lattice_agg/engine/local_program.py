"""Re-trace any local model with the fast exponentials, so a user's is as quick as a built-in."""

from collections.abc import Hashable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core as jax_core

from lattice_agg.base.types import Program
from lattice_agg.engine import fast_exp

# Operations that may stand inside `xla_hints.one_kernel`.
PLAIN = frozenset(
    """abs add add_any and atan atan2 broadcast_in_dim ceil clamp concatenate convert_element_type
    copy cos div eq exp exp2 expm1 floor ge gt integer_pow iota is_finite le log log1p logistic lt
    max min mul ne neg not or pow reduce_max reduce_min reduce_sum rem reshape round rsqrt select_n
    sign sin slice split sqrt square squeeze stack stop_gradient sub tanh transpose unstack
    """.split()  # noqa: SIM905
)
CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
SCALINGS = ("mul", "neg")
EXPONENTIALS = {"exp": fast_exp.exp, "expm1": fast_exp.expm1}


def is_plain(program: Program) -> bool:
    """Whether a closed jaxpr holds only `PLAIN` operations."""
    return all(
        is_plain(step.params[CALLS[name]])
        if (name := step.primitive.name) in CALLS
        else name in PLAIN
        for step in program.jaxpr.eqns
    )


def run_fast(program: Program, arguments: Sequence[Any], always: jax.Array) -> list[Any]:
    """Evaluate a plain jaxpr, sharing one `fast_exp.core` between exp and expm1 of one value.

    `always` is true, which the compiler must not be able to tell: a branch on it makes XLA
    store each core, where it would otherwise recompute it for every species.
    """
    shared: set[int] = set()
    # A dry run finds which exponents go to expm1, as an exp may come before its expm1.
    jax.eval_shape(lambda: _Retracer(always, shared).run(program, arguments))
    return _Retracer(always, shared).run(program, arguments)


class _Retracer:
    def __init__(self, always: jax.Array, shared: set[int]) -> None:
        self._always, self._shared = always, shared
        self._exponents: dict[int, int] = {}  # numbered in order of appearance
        # Results by operation and operands, so that `-a * p` written twice is seen as one value.
        self._seen: dict[Any, tuple[Any, Any]] = {}
        self._scalings: dict[int, tuple[Any, list[Any]]] = {}

    def run(self, program: Program, arguments: Sequence[Any]) -> list[Any]:
        jaxpr = program.jaxpr
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True)
        )
        read = lambda atom: atom.val if isinstance(atom, jax_core.Literal) else values[atom]
        for step in jaxpr.eqns:
            operands = [read(atom) for atom in step.invars]
            if step.primitive.name in CALLS:
                results = self.run(step.params[CALLS[step.primitive.name]], operands)
            else:
                key = (step.primitive, repr(step.params), *map(_identity, operands))
                if key not in self._seen:
                    self._seen[key] = (self._apply(step, operands), operands)
                results = self._seen[key][0]
            values.update(zip(step.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(self, step: jax_core.JaxprEqn, operands: list[Any]) -> list[Any]:
        result = cast(jax.core.ShapedArray, step.outvars[0].aval)
        if step.primitive.name in EXPONENTIALS and result.shape and result.dtype in ("f4", "f8"):
            (x,) = operands
            number = self._exponents.setdefault(id(x), len(self._exponents))
            if step.primitive.name == "expm1":
                self._shared.add(number)
            if number not in self._shared:
                return [fast_exp.exp_alone(x)]
            key = ("core", number)
            if key not in self._seen:
                compute = lambda: fast_exp.core(self._recomputed(x))
                core = lax.cond(self._always, compute, lambda: jnp.zeros(x.shape, x.dtype))
                self._seen[key] = (core, x)
            return [EXPONENTIALS[step.primitive.name](x, self._seen[key][0])]
        results = step.primitive.bind(*operands, **step.params)
        if step.primitive.name in SCALINGS:
            self._scalings[id(results)] = (step, operands)
        return results if step.primitive.multiple_results else [results]

    def _recomputed(self, value: jax.Array) -> jax.Array:
        """Inside the branch, a multiplication is cheaper than a stored array."""
        if id(value) not in self._scalings:
            return value
        step, operands = self._scalings[id(value)]
        return step.primitive.bind(*operands, **step.params)


def _identity(value: jax.Array) -> Hashable:
    is_number = not isinstance(value, jax.core.Tracer) and jnp.ndim(value) == 0
    return (repr(float(value)), jnp.result_type(value)) if is_number else id(value)
