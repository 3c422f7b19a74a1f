"""Time several jobs in turn, so that a busy moment on the machine hits them alike."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import lattice_agg as la

MODELS = {"classic": la.models.NicholsonBailey, "logistic": la.models.LogisticNicholsonBailey}
Jobs = dict[str, Callable[[], Any]]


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
