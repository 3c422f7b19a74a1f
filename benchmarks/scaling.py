"""Growth in time and memory, more workers, a user's own model, and each device."""

import functools
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import lattice_agg as la
from benchmarks.timing import interleaved, random_starts, seconds, show, system_for

# members, generations, side
GROWTH = {
    "base": (1000, 100, 30),
    "10 x members": (10_000, 100, 30),
    "100 x members": (100_000, 100, 30),
    "10 x generations": (1000, 1000, 30),
    "10 x cells": (1000, 100, 95),
}


def growth(quick: bool, device: str) -> dict[str, Any]:
    """Each row in a new process, so that its peak memory is its own."""
    rows: dict[str, Any] = {}
    for job in ("threshold", "simulate"):
        for name, (members, generations, side) in GROWTH.items():
            if members > 10_000 and (quick or job == "simulate"):
                continue
            members //= 50 if quick else 1
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                row = process.submit(_grow, job, members, generations, side, device).result()
            rows[f"{job}, {name}"] = row
            print(f"{job}, {name}: {row['seconds']:.2f} s, {row['peak_mb']:.0f} MB", flush=True)
    return rows


def _grow(job: str, members: int, generations: int, side: int, device: str) -> dict[str, float]:
    system = system_for("logistic", side, k=3)  # no member dies, so the work is known

    def run(members: int) -> None:
        if job == "simulate":
            la.simulate(system, "uniform", generations, members=members, device=device)
        else:
            protocol = {"start": "uniform", "criterion": "extinction", "generations": generations}
            la.estimate_threshold(system, members, k=3, device=device, **protocol)

    run(2)
    took = np.median([seconds(lambda: run(members)) for _ in range(1 if members > 1000 else 3)])
    return {"seconds": float(took), "peak_mb": peak_megabytes()}


def peak_megabytes() -> float:
    if sys.platform == "linux":  # there, getrusage would report the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def workers(quick: bool, device: str) -> dict[str, Any]:
    """On the CPU, whatever the device."""
    small, large = (
        system_for("classic", 50, k=5),
        system_for("classic", 500 if quick else 2000, k=4),
    )
    many, one = random_starts(8 if quick else 128, 50), random_starts(1, large.space.shape[0])
    cases = {
        "ensemble": functools.partial(la.simulate, small, many, 500),
        "threshold job": functools.partial(
            la.estimate_threshold, small, 16 * len(many), k=7, generations=2000
        ),
        "one large lattice": functools.partial(la.simulate, large, one, 60),
    }
    rows = {}
    for name, run in cases.items():
        jobs = {f"{n} worker(s)": functools.partial(run, workers=n, device="cpu") for n in (2, 1)}
        interleaved(jobs, 1)
        rows[name] = interleaved(jobs, 1 if quick else 7)
        began = time.process_time()
        wall = seconds(jobs["2 worker(s)"])
        show(f"{name}, s", rows[name])
        rows[name]["busy_cores"] = (time.process_time() - began) / wall
    return rows


def own_model(quick: bool, device: str) -> dict[str, Any]:
    def mine(state: jax.Array, lam: float = 2.0, a: float = 0.2, c: float = 0.4) -> jax.Array:
        n, p = state
        return jnp.array([lam * n * jnp.exp(-a * p), c * n * -jnp.expm1(-a * p)])

    def plainly(state: jax.Array, lam: float = 2.0, a: float = 0.2, c: float = 0.4) -> jax.Array:
        n, p = state
        return jnp.array([lam * n * jnp.exp(-a * p), c * n * (1 - jnp.exp(-a * p))])

    def untranslated(state: jax.Array) -> jax.Array:
        return jax.lax.optimization_barrier(mine(state))

    built_in, starts = system_for("classic", 30), random_starts(16 if quick else 256, 30)
    own = {"own": mine, "own, with 1 - exp": plainly, "own, left to XLA": untranslated}
    systems = {"built in": built_in}
    systems |= {name: la.Metapopulation(local, built_in.space) for name, local in own.items()}
    jobs = {
        name: functools.partial(la.simulate, system, starts, 500, device=device)
        for name, system in systems.items()
    }
    for job in jobs.values():
        np.testing.assert_allclose(job().totals[:, :10], jobs["built in"]().totals[:, :10], 1e-10)
    timings = interleaved(jobs, 2 if quick else 15)
    show("a user's own function, s", timings)
    return timings
