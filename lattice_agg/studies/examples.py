"""Made-up input files for the manual: maps, counts, a network, a matrix and two models."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import lattice_agg as la
from lattice_agg.storage.atomic import check_writable, write_atomically

MODEL = """import jax.numpy as jnp


def ricker_parasitoid(state, r=1.5, K=40.0, a=0.1, c=1.0):
    n, p = state
    hosts = n * jnp.exp(r * (1 - n / K) - a * p)
    return jnp.array([hosts, -c * n * jnp.expm1(-a * p)])
"""
MOTH = """import jax.numpy as jnp


def moth_wasp(state, lam=2.0, a=0.1, h=0.005, c=1.0):
    n, p = state
    attacks = a * p / (1 + a * h * n)
    return jnp.array([lam * n * jnp.exp(-attacks), -c * n * jnp.expm1(-attacks)])


moth_wasp.names = ("moths", "wasps")
"""
MATRIX = "stage,young,subadult,adult\nyoung,0,0.8,3\nsubadult,0.3,0.2,0\nadult,0,0.4,0.7\n"


def write_examples(folder: Path) -> list[Path]:
    rng = np.random.default_rng(1)
    wooded = gaussian_filter(rng.normal(size=(36, 48)), 3)
    habitat = wooded > np.quantile(wooded, 0.12)
    capacity = np.linspace(30, 70, 48) + np.zeros((36, 1))
    truth = la.models.LogisticNicholsonBailey(r=1.2, K=40, a=0.1, c=1.0)
    counts = la.simulate(truth, [30, 2], 30).totals
    counts[1:] *= rng.lognormal(0, 0.05, counts[1:].shape)
    places = rng.uniform(0, 1000, (40, 2))
    files = {
        "habitat.asc": _ascii_grid(np.where(habitat, 1, -9999)),
        "capacity.asc": _ascii_grid(np.where(habitat, capacity, -9999)),
        "counts.csv": "generation,hosts,parasitoids\n"
        + "".join(f"{t},{n:.1f},{p:.1f}\n" for t, (n, p) in enumerate(counts)),
        "patches.csv": "id,x,y,K\n"
        + "".join(f"p{i},{x:.0f},{y:.0f},{30 + x / 25:.0f}\n" for i, (x, y) in enumerate(places)),
        "stages.csv": MATRIX,
        "my_model.py": MODEL,
        "moth.py": MOTH,
    }
    for name, text in files.items():
        check_writable(path := folder / name)
        if path.exists() and path.read_bytes() != text.encode():
            raise la.StorageError(
                f"{path} exists and differs from the example. Choose another folder."
            )
    for name, text in files.items():
        write_atomically(folder / name, text.encode())
    return [folder / name for name in files]


def _ascii_grid(values: np.ndarray) -> str:
    rows, columns = values.shape
    header = (
        f"ncols {columns}\nnrows {rows}\nxllcorner 0\nyllcorner 0\ncellsize 100\nNODATA_value "
        "-9999\n"
    )
    return header + "".join(" ".join(f"{value:.4g}" for value in row) + "\n" for row in values)
