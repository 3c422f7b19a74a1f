"""What one dispersal step costs, and how that cost grows with k."""

import ctypes
import functools
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import lattice_agg as la
from benchmarks.timing import MODELS, interleaved, random_starts, show, system_for

ADDITIONS_PER_CELL = 4  # the fewest that sum eight neighbours
FEW, MANY = 1, 61  # steps per generation; both are too few for the series


def against_the_limit(quick: bool, device: str) -> dict[str, Any]:
    """On one core of the CPU. A step is the difference between two values of k."""
    add, rows = _adder(), {}
    for size in (30,) if quick else (30, 50, 100, 200, 1000):
        generations = max(4, int(1e5 if quick else 1e7) // size**2)
        work, start = 1e-9 * size**2 * generations, random_starts(1, size)
        run = lambda model, k, start=start, size=size, generations=generations: functools.partial(
            la.simulate, system_for(model, size, k), start, generations, workers=1, device="cpu"
        )
        jobs = {"limit": functools.partial(add, 100_000_000 * ADDITIONS_PER_CELL, 1.0)}
        jobs |= {model: run(model, FEW) for model in MODELS} | {"many": run("logistic", MANY)}
        interleaved(jobs, 1)
        ns = interleaved(jobs, 2 if quick else 9, dict.fromkeys(jobs, work) | {"limit": 0.1})
        step = (ns["many"]["median"] - ns["logistic"]["median"]) / (2 * (MANY - FEW))
        row = {"step": step, "limit": ns["limit"]["median"]}
        row |= {f"{model} local step": ns[model]["median"] - 2 * FEW * step for model in MODELS}
        rows[f"{size}x{size}"] = row = row | {"step over limit": step / row["limit"]}
        print(f"{size}x{size}, ns per cell:", {n: round(v, 2) for n, v in row.items()}, flush=True)
    return rows


def large_k(quick: bool, device: str) -> dict[str, Any]:
    rng, rows = np.random.default_rng(0), {}
    places = rng.uniform(size=(100 if quick else 685, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    size = 30 if quick else 200
    cases = {
        "lattice": (la.Lattice(size), "float64", (25, 100, 400, 1600, 6400), 30),
        "lattice in float32": (la.Lattice(size), "float32", (25, 100, 400, 1600, 6400), 30),
        "ring": (la.Network.ring(100 if quick else 20_000), "float64", (25, 400, 6400), 10),
        "dense network": (la.Network(np.exp(-20 * distances)), "float64", (1, 16, 256), 2000),
    }
    for name, (space, dtype, ks, generations) in cases.items():
        system = la.Metapopulation(MODELS["logistic"](), space)
        options = {"members": 2, "dtype": dtype, "device": device}
        jobs = {
            f"k={k}": functools.partial(
                la.simulate, system.with_k(k), "uniform", generations, **options
            )
            for k in ks
        }
        interleaved(jobs, 1)
        rows[name] = interleaved(jobs, 1 if quick else 3, dict.fromkeys(jobs, 1e-3 * generations))
        show(f"{name}, ms per generation", rows[name])
    return rows


def _adder() -> Callable[[int, float], float]:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("additions.c"), f"{folder}/additions.so"
        subprocess.run(
            ["cc", "-O2", "-march=native", "-shared", "-fPIC", source, "-o", built], check=True
        )
        add = ctypes.CDLL(built).add
    add.argtypes, add.restype = (ctypes.c_long, ctypes.c_double), ctypes.c_double
    return add
