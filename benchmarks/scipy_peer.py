"""The lattice in NumPy and SciPy: as a modeller would write it, and as fast as it will go."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import ndimage

CELLS_PER_BLOCK = 20_000  # enough to hide Python's overhead, few enough to stay in cache


def run_block(
    states: np.ndarray, logistic: bool, k: int, generations: int, retire: bool = False
) -> np.ndarray:
    """Totals per generation of one member, or of a stack of them. NaN once retired."""
    n, p = states[..., 0, :, :], states[..., 1, :, :]
    kernel = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], states.dtype) / 8
    stay = 1 - ndimage.convolve(np.ones(n.shape[-2:], states.dtype), kernel, mode="constant")
    totals = np.full((*n.shape[:-2], generations, 2), np.nan)
    for t in range(generations):
        for _ in range(k):
            n = ndimage.convolve(n, kernel, mode="constant", axes=(-2, -1)) + stay * n
            p = ndimage.convolve(p, kernel, mode="constant", axes=(-2, -1)) + stay * p
        hosts = n * np.exp(2.6 * (1 - n / 50) - 0.2 * p) if logistic else 2 * n * np.exp(-0.2 * p)
        n, p = hosts, -0.4 * n * np.expm1(-0.2 * p)
        totals[..., t, 0], totals[..., t, 1] = n.sum(axis=(-2, -1)), p.sum(axis=(-2, -1))
        if retire and not 1e-30 <= totals[t].min() / n.size <= totals[t].max() / n.size <= 1e30:
            break
    return totals


def plain_loop(
    starts: np.ndarray, logistic: bool, k: int, generations: int, retire: bool = False
) -> np.ndarray:
    return np.stack([run_block(start, logistic, k, generations, retire) for start in starts])


def on_all_cores(
    starts: np.ndarray, logistic: bool, k: int, generations: int, cores: int
) -> np.ndarray:
    blocks = min(len(starts), max(cores, starts[:, 0].size // CELLS_PER_BLOCK))
    with ThreadPoolExecutor(cores) as pool:
        run = lambda block: run_block(block, logistic, k, generations)
        return np.concatenate(list(pool.map(run, np.array_split(starts, blocks))))
