"""A formula as instructions on whole arrays of cells, as `native/local.h` runs them."""

import collections
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.types import DType
from lattice_agg.engine.formula import Formula
from lattice_agg.engine.graph import Graph

OPERATIONS = """add sub mul div mul_add mul_mul max min lt le eq select abs sqrt exp exp_expm1 log
    log1p pow floor sin cos tan atan erf""".split()  # noqa: SIM905


class Code(NamedTuple):
    """An operand from 0 up is a slot: the inputs, then the temporaries. Constant i is -1 - i."""

    instructions: np.ndarray  # rows of: operation, two results, three operands
    constants: jax.Array
    outputs: np.ndarray  # a temporary per species
    temporaries: np.int32


class _Line(NamedTuple):
    operation: str
    results: tuple[int, ...]  # nodes
    operands: tuple[int, ...]


def assemble(formula: Formula, dtype: DType) -> Code:
    graph = formula.graph
    # The species are overwritten one by one, so a result that is one of them is copied first.
    computed = lambda node: bool(graph.nodes[node].operands)
    outputs = [
        n if computed(n) else graph.apply("mul", n, graph.number(1)) for n in formula.outputs
    ]
    lines = _lines(graph, outputs)
    last_use = {node: at for at, line in enumerate(lines) for node in line.operands}
    constants = [node for node in last_use if node in graph.constants]
    slots = {node: node for node in range(graph.inputs)}
    slots |= {node: -1 - place for place, node in enumerate(constants)}
    free: list[int] = []
    rows, temporaries = [], 0
    for at, line in enumerate(lines):
        spent = {n for n in line.operands if last_use[n] == at and computed(n) and n not in outputs}
        free += sorted(slots[node] for node in spent)
        for node in line.results:
            if not free:
                free, temporaries = [graph.inputs + temporaries], temporaries + 1
            slots[node] = free.pop()
        nodes = [line.results[0], line.results[-1], *(line.operands * 3)[:3]]
        rows.append([OPERATIONS.index(line.operation), *(slots[node] for node in nodes)])
    return Code(
        np.array(rows, np.int32),
        jnp.array([jnp.asarray(graph.constants[node], dtype) for node in constants], dtype),
        np.array([slots[node] for node in outputs], np.int32),
        np.int32(temporaries),
    )


def _lines(graph: Graph, outputs: list[int]) -> list[_Line]:
    """What the outputs need, in order, with products folded into the instructions that use them."""
    uses = collections.Counter(outputs)
    for node in reversed(range(len(graph.nodes))):
        uses.update(graph.nodes[node].operands if uses[node] else ())
    with_expm1 = {
        operands[0]
        for node, (operation, operands) in enumerate(graph.nodes)
        if operation == "expm1" and uses[node]
    }
    is_product = lambda node: graph.nodes[node].operation == "mul"
    lines: dict[int, _Line] = {}  # by the node that gives each its place
    needed = set(outputs)
    for node in reversed(range(len(graph.nodes))):
        operation, operands = graph.nodes[node]
        if node not in needed or not operands:
            continue
        line, place = _Line(operation, (node,), operands), node
        if operation in ("exp", "expm1"):
            (x,) = operands
            factors = graph.nodes[x].operands if is_product(x) else (x, graph.number(1))
            line = line._replace(operands=factors)
            if x in with_expm1:
                both = (graph.apply("exp", x), graph.apply("expm1", x))
                line, place = _Line("exp_expm1", both, factors), min(both)
        elif operation in ("add", "mul"):
            for inner, other in (operands, operands[::-1]):
                if is_product(inner) and uses[inner] == 1:
                    line = _Line(f"mul_{operation}", (node,), (*graph.nodes[inner].operands, other))
        lines[place] = line
        needed.update(line.operands)
    return [lines[place] for place in sorted(lines)]
