"""Time several jobs in turn, so that a busy moment on the machine hits them alike."""

import platform
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

import lattice_agg as la
from lattice_agg.engine.native import library
from lattice_agg.execution.backend import Backend

MODELS = {"classic": la.models.NicholsonBailey, "logistic": la.models.LogisticNicholsonBailey}
SETTLED_EARLY = 100  # members decided by this generation must agree exactly; chaos spares them
Jobs = dict[str, Callable[[], Any]]


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    installed = {package.name: package.version for package in metadata.distributions()}
    return {
        "cpu": names[0] if names else platform.processor(),
        "cores": Backend.choose(device="cpu").workers,
        "engine": library.chosen() or "jax",
        "devices": [device.device_kind for device in jax.devices()],
        "python": platform.python_version(),
        **{name: installed.get(name) for name in ("lattice_agg", "jax", "numpy", "scipy", "numba")},
    }


def system_for(model: str, size: int, k: int = 1) -> la.Metapopulation:
    return la.Metapopulation(MODELS[model](), la.Lattice(size), k=k)


def random_starts(members: int, size: int) -> np.ndarray:
    unit = np.random.default_rng(size).uniform(size=(members, 2, size, size))
    return unit * np.array([34.0, 7.0])[:, None, None]


def seconds(job: Callable[[], Any]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def interleaved(jobs: Jobs, repeats: int, per: dict[str, float] | None = None) -> dict[str, Any]:
    """Per job: median, lowest and highest time, and `ratio`, the median of its time over the
    first job's in the same round. `per` divides each job's seconds by its amount of work.
    """
    rounds = np.array([[seconds(job) for job in jobs.values()] for _ in range(repeats)])
    rounds /= [per[name] if per else 1 for name in jobs]
    return {
        name: {
            "median": float(np.median(times)),
            "low": float(times.min()),
            "high": float(times.max()),
            "ratio": float(np.median(times / rounds[:, 0])),
        }
        for name, times in zip(jobs, rounds.T, strict=True)
    }


def show(title: str, timings: dict[str, Any]) -> None:
    cells = [f"{name} {t['median']:.3g} (x{t['ratio']:.2f})" for name, t in timings.items()]
    print(f"{title}: {', '.join(cells)}", flush=True)
