"""The whole threshold job: against the peers, against brute force, and in float32."""

from collections.abc import Callable
from typing import Any

import numpy as np

import lattice_agg as la
from benchmarks import numba_peer, scipy_peer
from benchmarks.timing import SETTLED_EARLY, interleaved, show, system_for

HORIZON = 2000


def against_peers(quick: bool, device: str) -> dict[str, Any]:
    """Every member at k = 3 to 6, each retired once it is decided."""
    system, members, ks = system_for("classic", 30), 8 if quick else 256, range(3, 7)
    point = la.Start("point", scale=(17.32867951, 3.465735903))
    starts = np.stack([point.draw(system, member=member) for member in range(members)])

    def ours(method: str) -> np.ndarray:
        options = {"generations": HORIZON, "method": method, "device": device}
        result = la.estimate_threshold(system, start=starts, k=ks, **options)
        return np.array(list(result.decided_at.values()))

    def peer(run: Callable[..., np.ndarray]) -> np.ndarray:
        totals = np.array([run(starts, False, k, HORIZON, retire=True) for k in ks])
        return np.isfinite(totals[..., 0]).sum(axis=-1)

    jobs = {
        "stencil": lambda: ours("stencil"),
        "numba": lambda: peer(numba_peer.run),
        "conv": lambda: ours("conv"),
        "scipy": lambda: peer(scipy_peer.plain_loop),
    }
    expected = jobs["stencil"]()
    early = expected <= SETTLED_EARLY
    assert early.any()
    for name, job in jobs.items():
        np.testing.assert_array_equal(job()[early], expected[early], err_msg=name)
    timings = interleaved(jobs, 1 if quick else 3)
    show(f"threshold job, {members} members at k = 3 to 6, s", timings)
    return {"members": members, "seconds": timings}


def against_brute_force(quick: bool, device: str) -> dict[str, Any]:
    system, members = system_for("classic", 30), 16 if quick else 400
    search = lambda: la.estimate_threshold(
        system, members, generations=HORIZON, ramp=False, device=device
    )
    highest = search().k_tilde + 2

    def brute_force() -> None:
        for k in range(1, highest + 1):
            la.simulate(system.with_k(k), "point", HORIZON, members=members, device=device)

    la.simulate(system, "point", 1, members=members, device=device)
    timings = interleaved({"search": search, "brute force": brute_force}, 1 if quick else 3)
    show(f"search against every member at k = 1 to {highest}, s", timings)
    return {"members": members, "highest_k": highest, "seconds": timings}


def float32_counts(quick: bool, device: str) -> list[dict[str, Any]]:
    cases = [("classic", 30, 2000, (1, 2, 3, 4)), ("logistic", 30, 600, (1, 2, 3))]
    rows = []
    for model, size, members, ks in cases:
        members //= 50 if quick else 1
        system = system_for(model, size)
        results = [
            la.estimate_threshold(system, members, k=ks, dtype=dtype, device=device)
            for dtype in ("float64", "float32")
        ]
        for k in ks:
            wide, narrow = (result.outcomes[k] == "persistent" for result in results)
            counts = {
                "float64": wide.sum(),
                "float32": narrow.sum(),
                "differ": (wide != narrow).sum(),
            }
            rows.append({"model": model, "members": members, "k": k})
            rows[-1] |= {name: int(count) for name, count in counts.items()}
            print("persistent members:", rows[-1], flush=True)
    return rows
