"""The lattice as a parallel Numba kernel: flat padded rows, and an exp that vectorises."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

FAST = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy"}
PIECES = 64  # of a single lattice, to share among the cores


@functools.cache
def _kernels(real: type) -> tuple[Callable[..., Any], Callable[..., Any]]:
    info = np.finfo(real)
    integer = np.int64 if info.bits == 64 else np.int32
    taylor = tuple(real(1 / math.factorial(n)) for n in range(13 if info.bits == 64 else 7, 0, -1))
    mantissa, bias, lowest = info.nmant, info.maxexp - 1, real(info.minexp * math.log(2))

    @numba.njit(inline="always", **FAST)
    def exp_and_expm1(x: float) -> tuple[float, float]:
        x = lowest if x < lowest else x
        twos = np.rint(x * real(math.log2(math.e)))
        rest, series = x - twos * real(math.log(2)), real(0)
        for coefficient in taylor:
            series = (series + coefficient) * rest
        scale = integer((integer(twos) + integer(bias)) << integer(mantissa)).view(real)
        whole = scale * series + scale
        return whole, series if twos == 0 else whole - real(1)

    @numba.njit(**FAST)
    def disperse(
        x: np.ndarray, y: np.ndarray, weight: float, stay: np.ndarray, width: int, a: int, b: int
    ) -> None:
        up, mid, down = x[a - width - 1 :], x[a - 1 :], x[a + width - 1 :]
        out, weight, stay = y[a:b], weight[a:b], stay[a:b]
        for i in range(b - a):
            around = up[i] + up[i + 1] + up[i + 2] + mid[i] + mid[i + 2]
            around += down[i] + down[i + 1] + down[i + 2]
            out[i] = weight[i] * around + stay[i] * mid[i + 1]

    @numba.njit(**FAST)
    def grow(n: np.ndarray, p: np.ndarray, logistic: bool) -> tuple[float, float]:
        hosts, parasitoids = real(0), real(0)
        for i in range(len(n)):
            escape, less_one = exp_and_expm1(real(-0.2) * p[i])
            if logistic:
                exponent = real(2.6) * (real(1) - n[i] / real(50)) - real(0.2) * p[i]
                factor = exp_and_expm1(exponent)[0]
            else:
                factor = real(2) * escape
            p[i] = real(-0.4) * n[i] * less_one
            n[i] *= factor
            hosts += n[i]
            parasitoids += p[i]
        return hosts, parasitoids

    @numba.njit(parallel=True, **FAST)
    def by_member(
        fields: np.ndarray, weight: float, stay: np.ndarray, plan: tuple, totals: np.ndarray
    ) -> None:
        width, k, logistic, retire, cells = plan
        a, b = width + 1, len(stay) - width - 1
        for member in numba.prange(len(fields)):
            n, p, spare = fields[member, 0].copy(), fields[member, 1].copy(), np.zeros_like(stay)
            for t in range(totals.shape[1]):
                for _ in range(k):
                    disperse(n, spare, weight, stay, width, a, b)
                    n, spare = spare, n
                for _ in range(k):
                    disperse(p, spare, weight, stay, width, a, b)
                    p, spare = spare, p
                hosts, parasitoids = grow(n[a:b], p[a:b], logistic)
                totals[member, t, 0], totals[member, t, 1] = hosts, parasitoids
                low, high = min(hosts, parasitoids) / cells, max(hosts, parasitoids) / cells
                if retire and not 1e-30 <= low <= high <= 1e30:
                    break

    @numba.njit(parallel=True, **FAST)
    def by_rows(
        fields: np.ndarray, weight: float, stay: np.ndarray, plan: tuple, totals: np.ndarray
    ) -> None:
        width, k, logistic = plan[:3]
        cuts = np.linspace(width + 1, len(stay) - width - 1, PIECES + 1).astype(np.int64)
        n, p, spare = fields[0, 0], fields[0, 1], np.zeros_like(stay)
        for t in range(totals.shape[1]):
            for _ in range(2 * k):
                for i in numba.prange(PIECES):
                    disperse(n, spare, weight, stay, width, cuts[i], cuts[i + 1])
                n, p, spare = p, spare, n
            hosts, parasitoids = 0.0, 0.0
            for i in numba.prange(PIECES):
                sums = grow(n[cuts[i] : cuts[i + 1]], p[cuts[i] : cuts[i + 1]], logistic)
                hosts += sums[0]
                parasitoids += sums[1]
            totals[0, t, 0], totals[0, t, 1] = hosts, parasitoids

    return by_member, by_rows


def run(
    starts: np.ndarray, logistic: bool, k: int, generations: int, retire: bool = False
) -> np.ndarray:
    """Totals per generation of each member. NaN once retired."""
    size, real = starts.shape[-1], starts.dtype.type

    def flat(grid: np.ndarray) -> np.ndarray:
        leading = [(0, 0)] * (grid.ndim - 2)
        return np.pad(grid, [*leading, (2, 2), (0, 1)]).reshape(*grid.shape[:-2], -1)

    reach = 3.0 - (np.arange(size) == 0) - (np.arange(size) == size - 1)
    stay = flat((9 - np.outer(reach, reach)) / 8).astype(real)
    weight = flat(np.full((size, size), 1 / 8, real))
    totals = np.full((len(starts), generations, 2), np.nan)
    kernel = _kernels(real)[len(starts) == 1]
    kernel(flat(starts), weight, stay, (size + 1, k, logistic, retire, size * size), totals)
    return totals
