"""The same simulation by every method, in ns per cell and generation."""

import functools
import itertools
from typing import Any

import numpy as np

import lattice_agg as la
from benchmarks import numba_peer, scipy_peer
from benchmarks.timing import MODELS, interleaved, random_starts, seconds, show, system_for
from lattice_agg.execution.backend import Backend

# size, k, members, generations
CASES = [
    (30, 1, 512, 200),
    (50, 5, 96, 200),
    (100, 11, 16, 200),
    (200, 10, 4, 200),
    (2000, 4, 1, 24),
]
SLOW_PEERS = ("conv", "scipy", "scipy-threads")
SLOW_SHARE = 12  # the slow ones run this much fewer generations; times are per generation
COMPARED = 8  # generations, after which chaos would magnify rounding


def measure(quick: bool, device: str) -> list[dict[str, Any]]:
    cases = [(30, 1, 32, 100)] if quick else CASES
    return [
        _one_case(*case, model, dtype, device, repeats=2 if quick else 5)
        for case, model, dtype in itertools.product(cases, MODELS, ("float64", "float32"))
    ]


def _one_case(
    size: int,
    k: int,
    members: int,
    generations: int,
    model: str,
    dtype: str,
    device: str,
    repeats: int,
) -> dict[str, Any]:
    system, starts = system_for(model, size, k), random_starts(members, size).astype(dtype)
    peer = (starts, model == "logistic", k)

    def ours(method: str, length: int) -> np.ndarray:
        run = la.simulate(system, starts, length, method=method, dtype=dtype, device=device)
        return run.totals[:, 1:]

    methods = {
        "stencil": functools.partial(ours, "stencil"),
        "numba": functools.partial(numba_peer.run, *peer),
        "conv": functools.partial(ours, "conv"),
        "scipy": functools.partial(scipy_peer.plain_loop, *peer),
        "scipy-threads": lambda n: scipy_peer.on_all_cores(
            *peer, n, Backend.choose(device="cpu").workers
        ),
    }
    compile_seconds = {
        name: max(0, seconds(lambda run=run: run(1)) - seconds(lambda run=run: run(1)))
        for name, run in methods.items()
        if "scipy" not in name
    }
    compared = COMPARED if members > 1 else 2
    expected = methods["scipy"](compared)
    for name, run in methods.items():
        tolerance = 1e-10 if dtype == "float64" else 2e-3
        np.testing.assert_allclose(run(compared), expected, rtol=tolerance, err_msg=name)
    lengths = {name: generations // (SLOW_SHARE if name in SLOW_PEERS else 1) for name in methods}
    timings = interleaved(
        {name: functools.partial(run, lengths[name]) for name, run in methods.items()},
        repeats,
        per={name: 1e-9 * members * size**2 * length for name, length in lengths.items()},
    )
    show(f"{size}x{size} k={k} {model} {dtype}, ns", timings)
    case = {"size": size, "k": k, "members": members, "model": model, "dtype": dtype}
    return {**case, "generations": lengths, "ns": timings, "compile_seconds": compile_seconds}
