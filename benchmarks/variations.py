"""An ODE in every cell against SciPy's solve_ivp, and what noise and individuals cost."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.integrate import solve_ivp

import lattice_agg as la
from benchmarks.timing import interleaved, random_starts, show

K, B, D, Q, MOBILITY = 10.0, 2.0, 0.55, 0.25, (0.4, 0.9)
DURATION, ACCURACY = 10.0, 1e-6  # the largest relative error of any cell at the end
TOLERANCES = 10.0 ** -np.arange(4, 10.1, 0.5)
CALIBRATED_ON = 30  # the side on which each solver's tolerance is chosen
LARGEST_FOR_BDF = 100  # beyond this, its sparse factorisations take many minutes
Solver = Callable[[int, float, float], np.ndarray]


def _start(side: int) -> np.ndarray:
    return np.random.default_rng(side).uniform(0.5, 3, (2, side, side))


def _ours(side: int, eps: float, tolerance: float) -> np.ndarray:
    local = la.models.build("rosenzweig-macarthur", K=K, b=B, d=D, q=Q)
    system = la.Metapopulation(local, la.Lattice(side), MOBILITY, eps=eps)
    options = {"times": [0, DURATION], "tolerance": tolerance, "device": "cpu"}
    return la.simulate(system, _start(side), **options).final.ravel()


def _scipy(method: str, side: int, eps: float, tolerance: float) -> np.ndarray:
    arrivals = la.Lattice(side).transfer - scipy.sparse.eye_array(side**2)
    moves = scipy.sparse.block_diag([m / eps * arrivals for m in MOBILITY], format="csr")

    def slope(_: float, state: np.ndarray) -> np.ndarray:
        n, p = state.reshape(2, -1)
        eaten = n * p / (1 + n)
        local = [n * (1 - n / K) - eaten, B * eaten - (D + Q * p) * p]
        return np.concatenate(local) + moves @ state

    def jacobian(_: float, state: np.ndarray) -> scipy.sparse.csc_array:
        n, p = state.reshape(2, -1)
        by_n, by_p = p / (1 + n) ** 2, n / (1 + n)
        rows = [[1 - 2 * n / K - by_n, -by_p], [B * by_n, B * by_p - D - 2 * Q * p]]
        blocks = [[scipy.sparse.diags_array(entry) for entry in row] for row in rows]
        return (scipy.sparse.block_array(blocks) + moves).tocsc()

    options = {"rtol": tolerance, "atol": 1e-3 * tolerance, "t_eval": [DURATION]}
    options |= {"jac": jacobian} if method == "BDF" else {}
    return solve_ivp(slope, (0, DURATION), _start(side).ravel(), method, **options).y[:, -1]


def ode_in_every_cell(quick: bool, device: str) -> dict[str, Any]:
    """On the CPU. Each solver gets the loosest tolerance that reaches `ACCURACY`."""
    rows = {}
    for eps in (1.0,) if quick else (1.0, 1e-2, 1e-4):
        solvers: dict[str, Solver] = {"ours": _ours, "BDF": functools.partial(_scipy, "BDF")}
        if eps >= 1e-2:
            solvers["RK45"] = functools.partial(_scipy, "RK45")
        exact = _scipy("BDF", CALIBRATED_ON, eps, 1e-11)
        chosen = {
            name: next(
                t for t in TOLERANCES if _error(solve(CALIBRATED_ON, eps, t), exact) < ACCURACY
            )
            for name, solve in solvers.items()
        }
        for side in (CALIBRATED_ON,) if quick else (CALIBRATED_ON, 100, 300):
            exact, row = _ours(side, eps, 1e-9), {}  # this also compiles
            for name, solve in solvers.items():
                if name == "BDF" and side > LARGEST_FOR_BDF:
                    continue
                row[name] = _timed(functools.partial(solve, side, eps, chosen[name]), exact)
            rows[f"eps {eps:g}, {side}x{side}"] = row
            told = [f"{n} {r['seconds']:.3g} s (error {r['error']:.0e})" for n, r in row.items()]
            print(f"eps {eps:g}, {side}x{side}: {', '.join(told)}", flush=True)
    return rows


def _error(state: np.ndarray, exact: np.ndarray) -> float:
    return float(np.abs(state / exact - 1).max())


def _timed(solve: Callable[[], np.ndarray], exact: np.ndarray) -> dict[str, float]:
    """The median of up to five runs; of one, if it is long."""
    took: list[float] = []
    while len(took) < 5 and sum(took) < 3:
        began = time.perf_counter()
        state = solve()
        took.append(time.perf_counter() - began)
    return {"seconds": float(np.median(took)), "error": _error(state, exact)}


def chance(quick: bool, device: str) -> dict[str, Any]:
    local, rows = la.models.LogisticNicholsonBailey(K=25), {}
    variations = {
        "deterministic": {},
        "noise": {"noise": la.Noise((0.1, 0), scale=2)},
        "individuals": {"individuals": True},
    }
    for side in (30,) if quick else (30, 100, 300):
        start, generations = np.ceil(random_starts(1, side)[0]), max(4, 4_000_000 // side**2)
        generations = 4 if quick else generations
        systems = {
            n: la.Metapopulation(local, la.Lattice(side), **v) for n, v in variations.items()
        }
        jobs = {
            name: functools.partial(
                la.simulate, system, start, generations, workers=1, device=device
            )
            for name, system in systems.items()
        }
        interleaved(jobs, 1)
        rows[side] = interleaved(
            jobs, 1 if quick else 3, dict.fromkeys(jobs, side**2 * generations / 1e9)
        )
        show(f"{side}x{side}, ns per cell and generation", rows[side])
    return rows
