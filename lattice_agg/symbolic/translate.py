"""A JAX function as SymPy expressions, by running its trace on arrays of them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp
from jax.extend import core as jax_core

from lattice_agg.base.errors import one_line
from lattice_agg.base.types import ArrayLike
from lattice_agg.symbolic import operations
from lattice_agg.symbolic.numerals import exact_array
from lattice_agg.symbolic.result import FormulaError
from lattice_agg.symbolic.tidy import size

Step = jax_core.JaxprEqn

CALLS = {"custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
CALLS |= {"closed_call": "call_jaxpr", "jit": "jaxpr", "remat2": "jaxpr", "checkpoint": "jaxpr"}
# These only move numbers about. The value says which operands are the numbers.
REARRANGEMENTS = {
    **dict.fromkeys(["broadcast_in_dim", "concatenate", "copy", "pad", "reshape"], slice(None)),
    **dict.fromkeys(["rev", "slice", "split", "squeeze", "stack", "stop_gradient"], slice(None)),
    **dict.fromkeys(["tile", "transpose", "unstack"], slice(None)),
    **dict.fromkeys(["dynamic_slice", "gather"], slice(1)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
}
REDUCTIONS = {"sum": sp.Add, "prod": sp.Mul, "max": sp.Max, "min": sp.Min}
REDUCTIONS |= {"and": sp.And, "or": sp.Or}
SCATTERS = {"scatter-add": "add", "scatter-sub": "sub", "scatter-mul": "mul"}
LARGEST, MOST_ROUNDS = 50_000, 1000  # symbols and operations in one expression; turns of a loop
MOST_CASES = 60


class _Failed(NamedTuple):
    """The result of a step that has no formula. It matters only if an output depends on it."""

    reason: str


Value = ArrayLike | _Failed  # an array of objects holds expressions


def translate(function: Callable[..., jax.Array], *arguments: np.ndarray) -> np.ndarray:
    """`function` of arrays of expressions. Call it with float64 enabled."""
    # An index or a count, such as the generation, must be traced as a whole number.
    whole = lambda a: all(item.is_integer and item.is_Symbol for item in a.flat)
    shapes = [jax.ShapeDtypeStruct(a.shape, int if whole(a) else float) for a in arguments]
    program = jax.make_jaxpr(lambda *values: function(*values))(*shapes)
    (result,) = _run(program, arguments)
    if isinstance(result, _Failed):
        raise FormulaError(
            f"The model uses {result.reason}, which cannot be translated into a formula. Write it "
            "with arithmetic, elementary functions and jnp.where, or use the numerical model."
        )
    return _expressions(result)


def _run(program: jax_core.ClosedJaxpr | jax_core.Jaxpr, arguments: Sequence[Value]) -> list[Value]:
    jaxpr = getattr(program, "jaxpr", program)
    given = [*getattr(program, "consts", ()), *arguments]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(atom: jax_core.Var | jax_core.Literal) -> Value:
        literal = isinstance(atom, jax_core.Literal)
        return np.asarray(atom.val, _dtype(atom)) if literal else values[atom]  # type: ignore

    for step in jaxpr.eqns:
        if step.outvars:
            results = _apply(step, [read(atom) for atom in step.invars])
            values.update(zip(step.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(step: Step, operands: list[Value]) -> list[Value]:
    name = step.primitive.name

    def failure(reason: str) -> list[Value]:
        return [_Failed(reason)] * len(step.outvars)

    for operand in operands:
        if isinstance(operand, _Failed):
            return failure(operand.reason)
    widened = name == "convert_element_type" and _dtype(step.invars[0]) == np.float32
    if not any(map(_is_symbolic, operands)) and not widened:
        return _bind(step, operands)
    try:
        results = _symbolic(step, operands)
    except NotImplementedError as error:
        return failure(str(error) or f"the operation {name!r}")
    except (TypeError, ValueError) as error:  # such as SymPy's refusal to compare with NaN
        return failure(f"the operation {name!r} ({one_line(error)})")
    if name in CALLS and (called := step.params.get("name", "_"))[0] not in "_<":
        inside = lambda r: _Failed(f"{r.reason} in {called}") if isinstance(r, _Failed) else r
        return [inside(result) for result in results]
    for result in filter(_is_symbolic, results):
        if any(size(item) > LARGEST for item in np.asarray(result).flat):
            return failure(f"an expression of over {LARGEST} terms")
    return results


def _symbolic(step: Step, operands: list[Value]) -> list[Value]:
    name, options = step.primitive.name, step.params
    if name in CALLS:
        return _called(step, operands)
    if name == "dynamic_slice" and any(map(_is_symbolic, operands[1:])):
        return [_looked_up(step, operands)]
    if name in REARRANGEMENTS:
        return _rearranged(step, operands)
    if name in SCATTERS:
        return [_scattered(step, *operands)]
    if name == "scan":
        return _scanned(step, operands)
    if name == "while":
        return _looped(step, operands)
    if name == "cond":
        if not _is_symbolic(operands[0]):
            return _run(options["branches"][int(np.asarray(operands[0]))], operands[1:])
        ends = [_run(branch, operands[1:]) for branch in options["branches"]]
        return [_each(operations.choose, operands[0], *each) for each in zip(*ends, strict=True)]
    arrays = [_expressions(operand) for operand in operands]
    if name == "dot_general":
        return [_product(arrays[0], arrays[1], options["dimension_numbers"])]
    if name.startswith("reduce_") and name[7:] in REDUCTIONS:
        return [_reduced(REDUCTIONS[name[7:]], arrays[0], options["axes"])]
    if name.startswith("cum") and name[3:] in REDUCTIONS:
        turn = lambda array: np.flip(array, options["axis"] if options["reverse"] else ())
        combine = np.frompyfunc(REDUCTIONS[name[3:]], 2, 1)
        return [turn(combine.accumulate(turn(arrays[0]), options["axis"]))]
    return [_each(_on_numbers(step), *arrays)]


def _on_numbers(step: Step) -> operations.Operation:
    name, before, after = step.primitive.name, _dtype(step.invars[0]), _dtype(step.outvars[0])
    if after.kind not in "biuf":
        raise NotImplementedError(f"numbers of the type {after}")
    if name == "integer_pow":
        return lambda base: base ** step.params["y"]
    if name == "convert_element_type":
        if after.kind == "b":
            return operations.as_truth
        return operations.truncated if before.kind == "f" != after.kind else operations.as_number
    if name == "div" and after.kind != "f":
        return lambda left, right: operations.truncated(left / right)
    if name in operations.ON_TRUTHS and after.kind == "b":
        return operations.ON_TRUTHS[name]
    if name in operations.ON_NUMBERS:
        return operations.ON_NUMBERS[name]
    raise NotImplementedError


def _called(step: Step, operands: list[Value]) -> list[Value]:
    program = step.params[CALLS[step.primitive.name]]
    source = getattr(program, "jaxpr", program).debug_info
    # The user may have a function of the same name.
    own = "jax/_src/" in str(source.func_filename).replace("\\", "/")
    name = source.func_name.lstrip("_") if own else ""
    if name in operations.WHOLE_CALLS and len(operands) == 2:
        return [_each(operations.WHOLE_CALLS[name], *operands)]
    if name == "solve" and np.ndim(cast(np.ndarray, operands[0])) == 2:
        matrix, right = (_expressions(operand) for operand in operands)
        solution = sp.Matrix(matrix).LUsolve(sp.Matrix(right))
        return [np.array(solution.tolist(), object).reshape(right.shape)]
    return _run(program, operands)


def _rearranged(step: Step, operands: list[Value]) -> list[Value]:
    """Applies the operation to the elements' own numbers, to see where each ends up."""
    given, items = list(operands), [sp.nan]  # the first is for what a gather finds out of range
    for place in range(len(operands))[REARRANGEMENTS[step.primitive.name]]:
        array = _expressions(operands[place])
        given[place] = len(items) + np.arange(array.size, dtype=float).reshape(array.shape)
        items += list(array.flat)
    if any(map(_is_symbolic, given)):
        raise NotImplementedError("an index that depends on the state or on a parameter")
    options = dict(step.params)
    if (fill := options.get("fill_value")) is not None:
        items[0], options["fill_value"] = exact_array(fill).item(), 0
    places = [np.nan_to_num(result).astype(int) for result in _bind(step, given, options)]
    return [_each(lambda place: items[int(place)], where) for where in places]


def _looked_up(step: Step, operands: list[Value]) -> np.ndarray:
    """`table[t % 4]` as a case for each row."""
    place = next(p for p in range(1, len(operands)) if _is_symbolic(operands[p]))
    count = _expressions(operands[0]).shape[place - 1] - step.params["slice_sizes"][place - 1] + 1
    if count > MOST_CASES:
        raise NotImplementedError(f"a table of {count} rows, looked up by a varying index")
    row = lambda n: np.asarray(n, _dtype(step.invars[place]))
    rows = [
        _symbolic(step, [*operands[:place], row(n), *operands[place + 1 :]]) for n in range(count)
    ]
    return _each(operations.choose, operands[place], *(found for (found,) in rows))


def _scattered(step: Step, array: Value, indices: Value, updates: Value) -> np.ndarray:
    if _is_symbolic(indices):
        raise NotImplementedError("an index that depends on the state or on a parameter")
    result, terms = _expressions(array).copy(), _expressions(updates)
    combine = operations.ON_NUMBERS[SCATTERS[step.primitive.name]]
    for place, term in enumerate(terms.flat):
        probe = np.full(terms.shape, float(step.primitive.name == "scatter-mul"))
        probe.flat[place] = 2
        (hit,) = _bind(step, [np.ones(result.shape), indices, probe])
        for target in np.flatnonzero(np.asarray(hit) != 1):
            result.flat[target] = combine(result.flat[target], term)
    return result


def _scanned(step: Step, operands: list[Value]) -> list[Value]:
    options, rows = step.params, []
    fixed, carried = options["num_consts"], options["num_carry"]
    if not 0 < options["length"] <= MOST_ROUNDS:
        raise NotImplementedError(f"a loop of {options['length']} rounds")
    carry, turn = operands[fixed : fixed + carried], -1 if options["reverse"] else 1
    for place in range(options["length"])[::turn]:
        own = [np.asarray(stack)[place, ...] for stack in operands[fixed + carried :]]
        results = _run(options["jaxpr"], [*operands[:fixed], *carry, *own])
        carry = results[:carried]
        rows.append([_expressions(result) for result in results[carried:]])
    return [*carry, *(np.stack(column[::turn]) for column in zip(*rows, strict=True))]


def _looped(step: Step, operands: list[Value]) -> list[Value]:
    first = step.params["cond_nconsts"]
    second = first + step.params["body_nconsts"]
    carry = operands[second:]
    for _ in range(MOST_ROUNDS):
        (again,) = _run(step.params["cond_jaxpr"], [*operands[:first], *carry])
        if _is_symbolic(again) or isinstance(again, _Failed):
            raise NotImplementedError("a 'while' loop whose length is not fixed")
        if not again:
            return carry
        carry = _run(step.params["body_jaxpr"], [*operands[first:second], *carry])
    raise NotImplementedError(f"a 'while' loop of over {MOST_ROUNDS} rounds")


def _product(left: np.ndarray, right: np.ndarray, dimensions: tuple) -> np.ndarray:
    (summed, right_summed), (shared, right_shared) = dimensions
    ends, first = [*range(len(shared)), *range(-len(summed), 0)], len(shared)
    left = np.moveaxis(left, [*shared, *summed], ends)
    right = np.moveaxis(right, [*right_shared, *right_summed], ends)
    left_free, right_free = (side.ndim - len(ends) for side in (left, right))
    left = np.expand_dims(left, tuple(range(first + left_free, first + left_free + right_free)))
    right = np.expand_dims(right, tuple(range(first, first + left_free)))
    return _reduced(sp.Add, _each(sp.Mul, left, right), range(-len(summed), 0))


def _reduced(combine: operations.Operation, array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    array = np.moveaxis(array, list(axes), range(len(axes)))
    layers = array.reshape(math.prod(array.shape[: len(axes)]), *array.shape[len(axes) :])
    result = np.empty(layers.shape[1:], object)
    for place in np.ndindex(result.shape):
        result[place] = combine(*layers[(slice(None), *place)])
    return result


def _each(function: operations.Operation, *values: Value) -> np.ndarray:
    arrays = np.broadcast_arrays(*map(_expressions, values))
    result = np.empty(arrays[0].shape, object)
    for place in np.ndindex(result.shape):
        result[place] = function(*(array[place] for array in arrays))
    return result


def _expressions(value: Value) -> np.ndarray:
    if isinstance(value, _Failed):
        raise NotImplementedError(value.reason)
    return cast(np.ndarray, value) if _is_symbolic(value) else exact_array(value)


def _is_symbolic(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _bind(step: Step, operands: Sequence[Value], options: dict | None = None) -> list[Value]:
    """Has JAX carry out the step."""
    bind = functools.partial(
        step.primitive.bind, **step.primitive.get_bind_params(options or step.params)
    )
    results = bind(*(jnp.asarray(cast(np.ndarray, operand)) for operand in operands))
    return results if step.primitive.multiple_results else [results]


def _dtype(atom: jax_core.Var | jax_core.Literal) -> np.dtype:
    return cast(jax.core.ShapedArray, atom.aval).dtype
