"""Check a card's results against known values and the CPU, time it, and write a report."""

import argparse
import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from matplotlib.figure import Figure

import lattice_agg as la
from benchmarks.timing import SETTLED_EARLY, interleaved, machine, random_starts, show, system_for
from lattice_agg.execution.backend import DTYPES, Backend
from lattice_agg.space.dispersal import METHODS
from lattice_agg.threshold.result import Threshold

# The classic model on 6x7 cells after 10 generations, computed one migrant at a time.
REFERENCE_TOTALS = {
    "reflecting": (3.381150979916, 0.001236431703932),
    "periodic": (3.304649157326, 0.001157671457569),
    "absorbing": (55.42585673628, 282.1839355033),
}
TOLERANCES = {"float64": 1e-10, "float32": 1e-3}
BASELINE = "CPU, stencil"

Timings = dict[str, dict[str, dict[str, float]]]  # by job, then by device and method


class Finding(NamedTuple):
    question: str
    found: str
    passed: bool


def findings(quick: bool, device: str) -> Iterator[Finding]:
    for method in METHODS:
        for dtype in DTYPES[: 1 if quick else None]:
            where = {"device": device, "method": method, "dtype": dtype}
            yield _reference_values(where)
            yield _front(where)
        yield _outcomes(16 if quick else 2000, device, method)
    yield _repeats(device)


def _reference_values(where: dict[str, str]) -> Finding:
    i, j = np.indices((6, 7))
    start, errors = np.array([1 + (3 * i + 5 * j) % 11, 0.5 + (2 * i + j) % 4]), []
    for boundary, expected in REFERENCE_TOTALS.items():
        space = la.Lattice((6, 7), boundary)
        system = la.Metapopulation(la.models.NicholsonBailey(), space, (0.4, 0.9), k=3)
        errors.append(la.simulate(system, start, 10, **where).totals[-1] / expected - 1)
    error = np.abs(errors).max()
    question = "reference totals, {method}, {dtype}".format(**where)
    return Finding(question, f"relative error {error:.1e}", error < TOLERANCES[where["dtype"]])


def _front(where: dict[str, str]) -> Finding:
    """Six steps from one cell reach 13x13 cells. An FFT would seed the others."""
    starts = np.zeros((32, 2, 64, 64))
    starts[:, :, 30, 30] = 5
    final = la.simulate(system_for("classic", 64, k=3), starts, 2, **where).final
    wrong = np.sum(np.sign(final) != np.pad(np.ones((13, 13)), (24, 27)))
    question = "empty cells stay empty, {method}, {dtype}".format(**where)
    return Finding(question, f"{wrong} wrong cells", wrong == 0)


def _outcomes(members: int, device: str, method: str) -> Finding:
    """Chaos magnifies rounding, so only the members that are decided early must agree."""
    cpu, card = _study(members, "cpu", "stencil"), _study(members, device, method)
    early = cpu.decided_at[3] <= SETTLED_EARLY
    differ = cpu.outcomes[3] != card.outcomes[3]
    wrong = np.sum(early & (differ | (cpu.decided_at[3] != card.decided_at[3])))
    found = f"{wrong} of {early.sum()} early ones differ, and {differ.sum()} of all {members}"
    return Finding(f"outcomes against the CPU, {method}", found, wrong == 0 and early.any())


def _study(members: int, device: str, method: str) -> Threshold:
    options = {"generations": 2000, "lasts": 2000, "device": device, "method": method}
    return la.estimate_threshold(system_for("classic", 30), members, k=3, **options)


def _repeats(device: str) -> Finding:
    network = la.Network(la.Lattice(40).transfer.T)
    system = la.Metapopulation(la.models.LogisticNicholsonBailey(), network, k=2)
    run = lambda: la.simulate(system, "uniform", 64, members=8, device=device, method="slices")
    differ = np.sum(run().final != run().final)
    return Finding("a run on a network repeats", f"{differ} densities differ", differ == 0)


def timings(quick: bool, device: str) -> Timings:
    """Seconds for each method on `device`, after the CPU's default. Compiling is left out."""
    members = 16 if quick else 128 if device == "cpu" else 4096
    ensemble = (system_for("classic", 50, k=5), random_starts(members, 50), 96)
    jobs = {
        f"{members} members on 50x50, k=5, {dtype}": functools.partial(
            la.simulate, *ensemble, dtype=dtype
        )
        for dtype in DTYPES[: 1 if quick else None]
    }
    jobs[f"{members} members on 30x30 until decided, k=3"] = functools.partial(_study, members)
    places = {BASELINE: ("cpu", "stencil")}
    places |= {f"{device.upper()}, {method}": (device, method) for method in METHODS}
    rows = {}
    for title, job in jobs.items():
        runs = {n: functools.partial(job, device=d, method=m) for n, (d, m) in places.items()}
        interleaved(runs, 1)
        rows[title] = interleaved(runs, 1 if quick else 3)
        show(f"{title}, s", rows[title])
    return rows


def write_report(folder: Path, heading: str, found: list[Finding], times: Timings) -> None:
    figure = Figure(figsize=(7, 1.9 * len(times)), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(len(times)), times.items(), strict=True):
        bars = axes.barh(list(rows), [1 / row["ratio"] for row in rows.values()])
        axes.bar_label(bars, fmt="%.2g", padding=2)
        axes.set(title=title, xlabel="speed, where the CPU's default is 1")
        axes.invert_yaxis()
    figure.savefig(folder / "speed.png", dpi=90)
    lines = [f"# {heading}", "", *(f"- {name}: {value}" for name, value in machine().items())]
    lines += ["", "| check | found | passed |", "|---|---|---|"]
    lines += [f"| {f.question} | {f.found} | {'yes' if f.passed else '**no**'} |" for f in found]
    lines += ["", "| job | run on | seconds | speed against the CPU |", "|---|---|---|---|"]
    for title, rows in times.items():
        lines += [
            f"| {title} | {name} | {row['median']:.3g} | {1 / row['ratio']:.2f} |"
            for name, row in rows.items()
        ]
    lines += ["", "![The speeds as bars](speed.png)", ""]
    (folder / "report.md").write_text("\n".join(lines))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu.check", description=__doc__)
    parser.add_argument("--device", default="gpu", help="with cpu, the CPU stands in for a card")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: a check, not a measure")
    parser.add_argument("--out", type=Path, default=Path("results/gpu-check"), help="a folder")
    options = parser.parse_args(arguments)
    try:
        device = Backend.choose(device=options.device).platform
    except la.LatticeAggError as error:
        sys.exit(f"Nothing was checked. {error}")
    options.out.mkdir(parents=True, exist_ok=True)
    found = []
    for finding in findings(options.quick, device):
        print("passed" if finding.passed else "FAILED", f"{finding.question}: {finding.found}")
        found.append(finding)
    card = jax.devices(device)[0].device_kind
    heading = "The CPU standing in for a card" if device == "cpu" else f"Check of {card}"
    write_report(options.out, heading, found, timings(options.quick, device))
    print(f"Wrote {options.out / 'report.md'}")
    if failed := sum(not finding.passed for finding in found):
        sys.exit(f"{failed} checks failed. Do not rely on this device for those methods.")


if __name__ == "__main__":
    main()
