"""Compile for an A100 and an H100 without a card, and hold the programs to their bounds.

These are counts from the compiler, not timings. Run it with `make gpu-audit`.
"""

import collections
import itertools
import math
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import lattice_agg as la
from benchmarks.gpu.cards import CARDS
from benchmarks.gpu.counts import count
from lattice_agg.base.precision import driver
from lattice_agg.base.types import Device
from lattice_agg.engine.advance import LONGEST_BLOCK, advance_side_by_side
from lattice_agg.engine.engine import build_engine
from lattice_agg.execution.backend import Backend
from lattice_agg.space.base import Space
from lattice_agg.threshold import decide, pool

MEMBERS = 256
FEW, MANY = 4, 20  # values of k; the second is a loop, not unrolled
MOST_BYTES = 16  # per species, cell and step, to one decimal: the pool shares a few tables


class Case(NamedTuple):
    name: str
    space: Callable[[], Space]
    job: str = "threshold"
    method: str | None = None
    dtype: str = "float64"
    bounded: bool = True  # whether MOST_BYTES applies


def _map() -> Space:
    return la.Lattice(100, habitat=np.random.default_rng(0).uniform(size=(100, 100)) < 0.8)


CASES = [
    Case("100x100", lambda: la.Lattice(100)),
    Case("30x30", lambda: la.Lattice(30)),
    Case("100x100, simulate", lambda: la.Lattice(100), "simulate"),
    Case("100x100, several k", lambda: la.Lattice(100), "mixed"),
    Case("100x100 torus", lambda: la.Lattice(100, "periodic")),
    Case("100x100 with holes", _map),
    Case("100x100, conv", lambda: la.Lattice(100), method="conv", bounded=False),
    Case("the same in float32", lambda: la.Lattice(100), "threshold", "conv", "float32", False),
    Case("network of 8000", lambda: la.Network(_map().transfer.T), bounded=False),
]


@driver
def compile_for(card: Device, case: Case, k: int) -> collections.Counter[str]:
    """The counts per generation, with the atomic operations and the unsafe convolutions in all."""
    system = la.Metapopulation(la.models.LogisticNicholsonBailey(), case.space(), k=k)
    backend = Backend.choose(case.method, case.dtype, "gpu", remote=True)
    engine = build_engine(system, backend, spare_steps=case.job == "mixed")
    sharding = jax.sharding.SingleDeviceSharding(card)
    placed = lambda x: jax.ShapeDtypeStruct(np.shape(x), x.dtype, sharding=sharding)
    states = lambda members: jax.ShapeDtypeStruct((members, *system.state_shape), case.dtype)
    if case.job == "simulate":
        generations, arguments = LONGEST_BLOCK, [engine, states(MEMBERS)]
        kernel = lambda engine, states: advance_side_by_side(engine, states, LONGEST_BLOCK, True)
    else:
        counts = np.zeros(pool.RUNS_PER_SLOT * MEMBERS, np.int32)
        runs = pool.Runs(decide.Members(states(len(counts)), *[counts] * 3), *[counts] * 3)
        tests = decide.Tests.of(la.Criterion("synchrony"), 1, 1, case.dtype)
        generations, arguments = pool.BLOCK, [engine, tests, runs]
        kernel = lambda *given: pool.block(*given, mixed=case.job == "mixed")
    with tempfile.TemporaryDirectory() as dump:
        lowered = jax.jit(kernel).lower(*jax.tree.map(placed, arguments))
        hlo = lowered.compile({"xla_dump_to": dump}).as_text()
        machine_code = "".join(path.read_text() for path in Path(dump).glob("*.ptx"))
    if not machine_code:
        raise RuntimeError("XLA wrote no PTX, so atomic operations cannot be ruled out.")
    found = count(hlo)
    return collections.Counter(
        launches=found["launches"] / generations,
        bytes=found["bytes"] / generations / (MEMBERS * math.prod(system.state_shape)),
        waits=found["waits"],
        atomics=len(re.findall(r"\b(?:atom|red)\.", machine_code)),
        unsafe=len(re.findall(r'= \(f32.*custom_call_target="__cudnn\$conv', hlo)),
    )


def main() -> None:
    jax.config.update("jax_platforms", "cpu")
    print(
        f"Compiled by JAX {jax.__version__} for {MEMBERS} members of two species. Nothing is timed."
    )
    print(f"{'':26} launches per generation  host waits  bytes per species, cell and step")
    failures = []
    for (name, card), case in itertools.product(CARDS.items(), CASES):
        few, many = (compile_for(card.device(), case, k) for k in (FEW, MANY))
        launches, moved = ((many[n] - few[n]) / (MANY - FEW) for n in ("launches", "bytes"))
        formula, both = f"{few['launches'] - FEW * launches:.0f} + {launches:.1f} k", few + many
        print(f"{name} {case.name:21} {formula:>23} {both['waits']:11} {moved:33.1f}", flush=True)
        faults = {
            "waits for the host": both["waits"],
            f"moves more than {MOST_BYTES} bytes": case.bounded and round(moved, 1) > MOST_BYTES,
            "uses atomic operations": both["atomics"],
            "lets cuDNN convolve in float32": both["unsafe"],
        }
        failures += [f"{name}, {case.name}: {fault}" for fault, found in faults.items() if found]
    sys.exit(
        "\n".join(failures) or print("All bounds hold, and no program has an atomic operation.")
    )


if __name__ == "__main__":
    main()
