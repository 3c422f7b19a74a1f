"""Ordinary jobs that must not hit a cliff, each at full size and at a tenth, in a new process."""

import contextlib
import io
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import scipy.ndimage
import scipy.sparse

import lattice_agg as la
from benchmarks.scaling import peak_megabytes
from benchmarks.timing import seconds
from lattice_agg.cli.main import run
from lattice_agg.space import mixing

Job = Callable[[], object]
LOGISTIC = la.models.LogisticNicholsonBailey()


def landscape_of_patches(patches: int) -> Job:
    """Patches in clusters of uneven density, as in a survey."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(0, 100 * patches**0.5, (patches // 40 + 1, 2))
    places = rng.choice(centres, patches) + rng.normal(0, 150, (patches, 2))

    def job() -> None:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            np.savetxt(
                path := Path(folder, "patches.csv"), places, "%.1f", ",", header="x,y", comments=""
            )
            assert run(["landscape", str(path), "--distance-scale", "50"]) == 0

    return job


def mixing_of_a_network(patches: int) -> Job:
    links = scipy.sparse.random_array((patches, patches), density=4 / patches, rng=0)
    return lambda: mixing.slowest_modulus(la.Network(links + links.T), [1])


def mixing_of_a_raster(cells: int) -> Job:
    side = round((cells / 0.7) ** 0.5)
    wooded = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 3)
    habitat = wooded > np.quantile(wooded, 0.3)
    return lambda: mixing.slowest_modulus(la.Lattice(side, habitat=habitat), [1])


def fragmented(fragments: int) -> la.Metapopulation:
    side = round((fragments / 0.072) ** 0.5)  # a fifth of the cells fall into about that many
    habitat = np.random.default_rng(0).uniform(size=(side, side)) < 0.2
    return la.Metapopulation(LOGISTIC, la.Lattice(side, habitat=habitat))


def aggregate_fragments(fragments: int) -> Job:
    system = fragmented(fragments)
    return lambda: la.aggregate(system)


def simulate_fragments(fragments: int) -> Job:
    reduced = la.aggregate(system := fragmented(fragments))
    start = reduced.totals_of(la.Start("uniform").draw(system))
    return lambda: la.simulate(reduced, start, 200)


def stability_of_fragments(fragments: int) -> Job:
    system = fragmented(fragments)
    return lambda: (la.stability(system), la.stability(la.aggregate(system)))


def stability_of_an_ode(variables: int) -> Job:
    """Rosenzweig-MacArthur on a ring."""

    def spread(state: jnp.ndarray) -> jnp.ndarray:
        x = state.reshape(2, -1)
        return (jnp.roll(x, 1, 1) + jnp.roll(x, -1, 1) - 2 * x).ravel()

    def feed(state: jnp.ndarray) -> jnp.ndarray:
        n, p = state.reshape(2, -1)
        return jnp.concatenate([n * (1 - n / 3) - n * p / (1 + n), p * (n / (1 + n) - 0.6)])

    return lambda: la.stability(la.SlowFastODE(fast=spread, slow=feed, state=np.ones(variables)))


JOBS = {
    landscape_of_patches: 4089,
    mixing_of_a_network: 5000,
    mixing_of_a_raster: 700_000,
    aggregate_fragments: 62_000,
    simulate_fragments: 62_000,
    stability_of_fragments: 267,
    stability_of_an_ode: 400,
}


def measure(quick: bool, device: str) -> dict[str, dict[str, float]]:
    rows = {}
    for prepare, full in JOBS.items():
        for size in (full // 10,) if quick else (full // 10, full):
            name = f"{prepare.__name__}, {size}"
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                row = rows[name] = process.submit(_time, prepare, size).result()
            print(f"{name}: {row['seconds']:.2f} s, {row['peak_mb']:.0f} MB", flush=True)
    return rows


def _time(prepare: Callable[[int], Job], size: int) -> dict[str, float]:
    return {"seconds": seconds(prepare(size)), "peak_mb": peak_megabytes()}
