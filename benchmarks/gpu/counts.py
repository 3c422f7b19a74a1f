"""What one run of a compiled program does, counted from its optimised HLO."""

import collections
import math
import re
from typing import NamedTuple

BOOKKEEPING = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}
INSTRUCTION = re.compile(r"\s*(?:ROOT )?(%\S+) = (\(.*?\)|\S+) ([a-z-]+)\((.*?)\)(.*)")
ARRAY = re.compile(r"(pred|[a-z]+(\d+))\[([\d,]*)\]")


class _Instruction(NamedTuple):
    operation: str
    size: int  # of its result, in bytes
    operands: list[str]
    attributes: str


def count(hlo: str) -> collections.Counter[str]:
    """Kernel launches and copies, the bytes of their operands and results, and waits for the host.

    XLA asks the host at each turn of a loop of unknown length, and at a branch. Such a loop is
    counted as one turn, so its waits are a lower bound.
    """
    computations: dict[str, dict[str, _Instruction]] = {}
    for line in hlo.splitlines():
        if line.startswith(("%", "ENTRY")):
            current = computations.setdefault(line.split()[0], {})
        elif computations and (found := INSTRUCTION.fullmatch(line)):
            name, shape, operation, operands, attributes = found.groups()
            named = re.findall(r"%[\w.-]+", operands)
            current[name] = _Instruction(operation, _bytes(shape), named, attributes)

    def walk(name: str) -> collections.Counter[str]:
        total: collections.Counter[str] = collections.Counter()
        for step in computations[name].values():
            if step.operation in ("while", "call"):
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', step.attributes)
                inner = walk(re.findall(r"(?:body|to_apply)=(%[\w.-]+)", step.attributes)[0])
                total.update({key: n * (int(known[1]) if known else 1) for key, n in inner.items()})
                total["waits"] += step.operation == "while" and not known
            elif (
                step.operation == "conditional"
                or "callback" in step.attributes.split("metadata")[0]
            ):
                total["waits"] += 1
            elif step.operation not in BOOKKEEPING:
                read = sum(computations[name][operand].size for operand in set(step.operands))
                total.update(launches=1, bytes=read + step.size)
        return total

    return walk("ENTRY")


def _bytes(shape: str) -> int:
    return sum(
        int(bits or 8) // 8 * math.prod(int(side) for side in sides.split(",") if side)
        for _, bits, sides in ARRAY.findall(shape)
    )
