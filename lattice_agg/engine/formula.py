"""A local model as arithmetic on single numbers, translated from its JAX trace.

Whatever depends on the parameters alone is left to JAX, and enters as a constant.
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core as jax_core

from lattice_agg.base.types import ArrayLike, DType, Program, StateFunction
from lattice_agg.engine.graph import Graph
from lattice_agg.systems.local import one_cell, per_cell_values

Equation = jax_core.JaxprEqn

CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
# These only move numbers about. The value says which operands are the numbers.
REARRANGEMENTS = {
    **dict.fromkeys(["broadcast_in_dim", "concatenate", "copy", "pad", "reshape"], slice(None)),
    **dict.fromkeys(["rev", "slice", "split", "squeeze", "stack", "stop_gradient"], slice(None)),
    **dict.fromkeys(["transpose", "unstack"], slice(None)),
    **dict.fromkeys(["dynamic_slice", "gather"], slice(1)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
}
REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
NOT_FOR_INTEGERS = ("div", "and", "or", "not")
MOST_NODES = 20_000  # beyond which translating takes longer than it is likely to save


class Formula(NamedTuple):
    """The graph's inputs are the species, and then the parameters that vary by cell."""

    graph: Graph
    outputs: list[int]


class _Untranslatable(Exception):
    pass


class _Varying(NamedTuple):
    """An array that differs from cell to cell: each element is a node of the graph."""

    nodes: np.ndarray


Value = _Varying | ArrayLike


def translate(local: StateFunction, species: int, dtype: DType) -> Formula | None:
    """None if the model does something that only XLA can, such as a loop, a sort or a callback."""
    number, maps = jax.ShapeDtypeStruct((), dtype), len(per_cell_values(local))
    program = jax.make_jaxpr(one_cell(local))([number] * species, [number] * maps)
    graph = Graph(species + maps)
    inputs = [_Varying(np.array(node)) for node in range(species + maps)]
    translator = _Translator(graph, np.dtype(dtype))
    try:
        with jax.ensure_compile_time_eval():  # so that indices stay known numbers
            outputs = translator.run(program, inputs)
            return Formula(graph, [int(translator.nodes(output)) for output in outputs])
    except _Untranslatable:
        return None


class _Translator:
    def __init__(self, graph: Graph, dtype: np.dtype) -> None:
        self._graph, self._dtype = graph, dtype
        # So that `-a` written twice is one constant. Operands are kept, as their ids are the key.
        self._seen: dict[Hashable, tuple[list[Value], list[Value]]] = {}

    def run(self, program: Program, arguments: Sequence[Value]) -> list[Value]:
        jaxpr = program.jaxpr
        names, given = [*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments]
        values = dict(zip(names, given, strict=True))
        read = lambda atom: atom.val if isinstance(atom, jax_core.Literal) else values[atom]
        for step in jaxpr.eqns:
            if step.effects or len(self._graph.nodes) > MOST_NODES:
                raise _Untranslatable
            results = self._apply(step, [read(atom) for atom in step.invars])
            values.update(zip(step.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def nodes(self, value: Value) -> np.ndarray:
        if isinstance(value, _Varying):
            return value.nodes
        nodes = [self._graph.element(value, index) for index in range(np.size(value))]
        return np.array(nodes, int).reshape(np.shape(value))

    def _apply(self, step: Equation, operands: list[Value]) -> list[Value]:
        name = step.primitive.name
        if name in CALLS:
            return self.run(step.params[CALLS[name]], operands)
        if not any(isinstance(operand, _Varying) for operand in operands):
            key = (name, repr(step.params), *map(id, operands))
            if key not in self._seen:
                self._seen[key] = (_bind(step, operands), operands)
            return self._seen[key][0]
        for result in step.outvars:
            dtype = _dtype(result)
            whole = dtype.kind == "b" or (dtype.name[:3] == "int" and name not in NOT_FOR_INTEGERS)
            if dtype != self._dtype and not whole:
                raise _Untranslatable
        return [_Varying(np.asarray(nodes)) for nodes in self._varying(step, operands)]

    def _varying(self, step: Equation, operands: list[Value]) -> list[np.ndarray]:
        name, graph = step.primitive.name, self._graph
        if name in REARRANGEMENTS:
            return self._rearranged(step, operands)
        if name == "cond":
            ends = [self.run(branch, operands[1:]) for branch in step.params["branches"]]
            choose = lambda cases: _each(graph.choose, *map(self.nodes, [operands[0], *cases]))
            return [choose(cases) for cases in zip(*ends, strict=True)]
        if name == "scatter-add":
            return [self._with_additions(step, *operands)]
        nodes = [self.nodes(operand) for operand in operands]
        if name == "dot_general":
            return [self._product(nodes[0], nodes[1], step.params["dimension_numbers"])]
        if name.startswith("reduce_") and name[7:] in REDUCTIONS:
            return [self._reduced(REDUCTIONS[name[7:]], nodes[0], step.params["axes"])]
        if name.startswith("cum") and name[3:] in REDUCTIONS:
            combine = np.frompyfunc(functools.partial(graph.apply, REDUCTIONS[name[3:]]), 2, 1)
            turn = lambda array: np.flip(
                array, step.params["axis"] if step.params["reverse"] else ()
            )
            running = combine.accumulate(turn(nodes[0]).astype(object), step.params["axis"])
            return [turn(running).astype(int)]
        return [_each(self._on_numbers(step), *nodes)]

    def _on_numbers(self, step: Equation) -> Callable[..., int]:
        name, graph = step.primitive.name, self._graph
        if name == "integer_pow":
            return functools.partial(graph.power, exponent=step.params["y"])
        if name == "convert_element_type":
            before, after = _dtype(step.invars[0]), _dtype(step.outvars[0])
            if after.kind == "b":
                return lambda node: graph.apply("ne", node, graph.number(0))
            if before.kind == "b" or after.kind == "f" or np.can_cast(before, after):
                return lambda node: node
        elif graph.knows(name):
            return functools.partial(graph.apply, name)
        raise _Untranslatable

    def _rearranged(self, step: Equation, operands: list[Value]) -> list[np.ndarray]:
        """Applies the operation to the nodes' own numbers, to see where each ends up."""
        offset, given = 2**30, list(operands)  # sets a node apart from a gather's fill value
        moved = range(len(operands))[REARRANGEMENTS[step.primitive.name]]
        for place in moved:
            given[place] = np.asarray(self.nodes(operands[place]) + offset, np.int32)
        if not all(map(_is_known, given)) or step.params.get("fill_value") is not None:
            raise _Untranslatable
        results = [np.asarray(result) for result in _bind(step, given)]
        if any(result.dtype != np.int32 or (result < offset).any() for result in results):
            raise _Untranslatable
        return [result - offset for result in results]

    def _with_additions(
        self, step: Equation, array: Value, indices: Value, additions: Value
    ) -> np.ndarray:
        if not _is_known(indices):
            raise _Untranslatable
        sums, terms, dtype = self.nodes(array).copy(), self.nodes(additions), _dtype(step.invars[0])
        for term, unit in zip(terms.flat, np.eye(terms.size, dtype=dtype), strict=True):
            (hit,) = _bind(step, [np.zeros(sums.shape, dtype), indices, unit.reshape(terms.shape)])
            for place in np.flatnonzero(np.asarray(hit)):
                sums.flat[place] = self._graph.apply("add", int(sums.flat[place]), int(term))
        return sums

    def _product(self, left: np.ndarray, right: np.ndarray, dimensions: tuple) -> np.ndarray:
        (summed, right_summed), (shared, right_shared) = dimensions
        left = np.moveaxis(left, [*shared, *summed], [*range(len(shared)), *range(-len(summed), 0)])
        ends = [*range(len(shared)), *range(-len(summed), 0)]
        right = np.moveaxis(right, [*right_shared, *right_summed], ends)
        left_free, right_free = (side.ndim - len(ends) for side in (left, right))
        first = len(shared)
        left = np.expand_dims(left, tuple(range(first + left_free, first + left_free + right_free)))
        right = np.expand_dims(right, tuple(range(first, first + left_free)))
        terms = _each(functools.partial(self._graph.apply, "mul"), left, right)
        return self._reduced("add", terms, range(-len(summed), 0))

    def _reduced(self, name: str, nodes: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        if nodes.size == 0:
            raise _Untranslatable
        nodes = np.moveaxis(nodes, axes, range(len(axes)))
        layers = nodes.reshape(math.prod(nodes.shape[: len(axes)]), *nodes.shape[len(axes) :])
        combine = functools.partial(self._graph.apply, name)
        return functools.reduce(lambda a, b: _each(combine, a, b), layers)


def _each(function: Callable[..., int], *arrays: np.ndarray) -> np.ndarray:
    together = np.broadcast(*arrays)
    if together.size > MOST_NODES:
        raise _Untranslatable
    results = [function(*map(int, nodes)) for nodes in together]
    return np.array(results, int).reshape(together.shape)


def _bind(step: Equation, operands: Sequence[Value]) -> list[Value]:
    """Has JAX carry out the step."""
    typed = [
        operand
        if isinstance(operand, np.ndarray | jax.Array)
        else jnp.asarray(operand, _dtype(atom))
        for operand, atom in zip(operands, step.invars, strict=True)
    ]
    results = step.primitive.bind(*typed, **step.primitive.get_bind_params(step.params))
    return results if step.primitive.multiple_results else [results]


def _is_known(value: Value) -> bool:
    return not isinstance(value, _Varying | jax.core.Tracer)


def _dtype(atom: jax_core.Var | jax_core.Literal) -> np.dtype:
    return cast(jax.core.ShapedArray, atom.aval).dtype
