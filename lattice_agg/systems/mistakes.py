"""The usual mistakes in a user's JAX function, each told with its remedy.

Every text continues a sentence that begins "The model", and has no final full stop.
"""

import ast
import functools
import inspect
import textwrap
import traceback
import types
import warnings
from collections.abc import Iterator
from typing import cast

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

from lattice_agg.base.errors import one_line
from lattice_agg.base.types import Program
from lattice_agg.systems.parameters import Parametrised

POWER = "uses ^, which is no power in Python", "Write x**2 for x^2, and 1e4 for 10^4"
LOOP = (
    "uses a density or a parameter as a count or an index",
    "Annotate a fixed count, as in steps: int = 3. For one that varies, use jax.lax.while_loop",
)
# A pattern in "type: message" of the error, what the function does, and the remedy.
KNOWN = (
    (
        "TracerBoolConversionError",
        "tests a density or a parameter with if, while, and, or, min or max",
        "Use jnp.where(test, yes, no), & and |, jnp.minimum and jnp.maximum, or jax.lax.while_loop",
    ),
    (
        "TracerArrayConversionError",
        "hands a density or a parameter to NumPy or SciPy",
        "Use jax.numpy or jax.scipy, as in jnp.exp for np.exp",
    ),
    ("TracerIntegerConversionError", *LOOP),
    ("can be converted to a scalar index", *LOOP),
    (
        "ConcretizationTypeError",
        "needs a plain number, as math, float() and int() do",
        "Use jax.numpy, as in jnp.exp for math.exp, and annotate a fixed size, as in ages: int = 3",
    ),
    (
        "arrays are immutable",
        "assigns to an entry of a JAX array, which cannot be changed",
        "Write x = x.at[0].set(value) for x[0] = value, or build the result with jnp.array([n, p])",
    ),
    (
        "setting an array element with a sequence",
        "fills a NumPy array, or one with rows of unequal length",
        "Build the result with jnp.array([n, p])",
    ),
    (
        "NonConcreteBooleanIndexError",
        "picks entries by a test, so the length of the result is unknown",
        "Write jnp.where(x > 1, x, 0).sum() for x[x > 1].sum()",
    ),
    ("xor does not accept", *POWER),
    ("operand type(s) for ^", *POWER),
    ("None is not a valid value", "gives None for an array", "End each function with return"),
    (
        "array as a dtype",
        "passes an array where a type belongs",
        "Write jnp.array([n, p]), with the square brackets",
    ),
)


def explain(error: Exception, model: object) -> str:
    """What to make of an error that was raised while `model` was traced."""
    code, told = _code_of(model), one_line(error).rstrip(".")
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if code and frame.filename == code.co_filename]
    where = f" (line {lines[-1]})" if lines else ""
    for pattern, mistake, remedy in KNOWN:
        if pattern in told:
            return f"{mistake}{where}. {remedy}"
    if isinstance(error, jax.errors.JAXTypeError):
        return (
            f"cannot be traced by JAX ({told}). Use jax.numpy for numpy and math, "
            "and jnp.where for if"
        )
    if not lines and "missing" in told and "required" in told:
        return (
            f"raised {told}. Take all densities as one vector, and give each parameter a default, "
            "as in f(state, r=2.0)"
        )
    if isinstance(error, NameError) and hasattr(jax.numpy, error.name or ""):
        return f"raised {told}{where}. Write jnp.{error.name}, after import jax.numpy as jnp"
    return f"raised {told}{where}"


def silent_mistake(model: object, program: Program) -> str | None:
    """One that raises nothing, and would give wrong numbers."""
    if (code := _code_of(model)) and (line := _caret_between_numbers(code)):
        return f"{POWER[0]} (line {line}). {POWER[1]}"
    of_state = (told for told, reads_state in _indices_outside(program) if reads_state)
    return next(of_state, None)


def warn_if_outside(program: Program) -> None:
    """A model may mask such an entry, or mean the write to be dropped, so it is not refused."""
    if told := next((told for told, _ in _indices_outside(program)), None):
        warnings.warn(
            f"The model {told}. JAX reads the nearest entry instead, and drops what is written.",
            stacklevel=1,
        )


def _indices_outside(program: Program) -> Iterator[tuple[str, bool]]:
    """Each in words, and whether it reads past the end of the state itself."""
    for verb, array, index, length in _fixed_indices(program.jaxpr):
        if not -length <= index < length:
            is_state = array is program.jaxpr.invars[-1]
            told = (
                f"{verb} entry {index} (counted from 0) of {'a state' if is_state else 'an array'} "
                f"of {length}. The first entry is [0], and the last [{length - 1}]"
            )
            yield told, is_state and verb == "reads" and index > 0


def warn_if_rounded(program: Program) -> None:
    """`jax.numpy` makes float32 outside our drivers, so a constant may have lost digits."""
    for constant in program.consts:
        if isinstance(constant, jax.core.Tracer) or getattr(constant, "dtype", None) != np.float32:
            continue
        # A number such as 3 or 0.25 leaves its last bits empty, and has lost nothing.
        if (np.asarray(constant).ravel().view(np.uint32) & 0xFF).any():
            warnings.warn(
                "The model reads a float32 array, which holds only 7 digits. Outside the function, "
                "make constants with numpy, as in np.array([1.1, 0.3]), and not with jax.numpy.",
                stacklevel=1,
            )
            return


def _code_of(model: object) -> types.CodeType | None:
    while isinstance(model, Parametrised | functools.partial):
        model = model.function if isinstance(model, Parametrised) else model.func
    return getattr(model, "__code__", None)


def _caret_between_numbers(code: types.CodeType) -> int | None:
    """Python makes 14 of 10^4 before JAX sees it, so only the source can tell."""
    try:
        lines, first = inspect.getsourcelines(code)
        tree = ast.parse(textwrap.dedent("".join(lines)))
    except (OSError, SyntaxError):
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
            if not names:
                return first + node.lineno - 1
    return None


def _fixed_indices(jaxpr: Jaxpr) -> Iterator[tuple[str, object, int, int]]:
    """Each index that is written as a number: its use, the array, itself, and that axis' length."""
    written: dict[int, int] = {}

    def value(atom: object) -> int | None:
        if isinstance(atom, Literal):
            whole = np.ndim(atom.val) == 0 and np.issubdtype(_aval(atom).dtype, np.integer)
            return int(atom.val) if whole else None
        return written.get(id(atom))

    for step in jaxpr.eqns:
        name, inputs = step.primitive.name, step.invars
        if name in ("select_n", "broadcast_in_dim", "convert_element_type"):
            # An index is first passed through a choice, which wraps a negative one round.
            if (index := value(inputs[name == "select_n"])) is not None:
                written[id(step.outvars[0])] = index
        elif name == "dynamic_slice":
            for atom, length in zip(inputs[1:], _aval(inputs[0]).shape, strict=False):
                if length and (index := value(atom)) is not None:
                    yield "reads", inputs[0], index, length
        elif name.startswith("scatter") and (index := value(inputs[1])) is not None:
            for axis in step.params["dimension_numbers"].scatter_dims_to_operand_dims:
                if length := _aval(inputs[0]).shape[axis]:
                    yield "writes", inputs[0], index, length
        for inner in jax.tree.leaves(list(step.params.values())):
            if isinstance(inner, ClosedJaxpr | Jaxpr):
                yield from _fixed_indices(inner if isinstance(inner, Jaxpr) else inner.jaxpr)


def _aval(atom: Var | Literal) -> jax.core.ShapedArray:
    return cast(jax.core.ShapedArray, atom.aval)
