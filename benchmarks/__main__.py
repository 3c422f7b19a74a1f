"""Run the benchmarks, and write their JSON and figure."""

import argparse
import importlib
import json
import sys
from pathlib import Path
from typing import Any

from benchmarks import figure
from benchmarks.timing import machine
from lattice_agg.base.errors import LatticeAggError
from lattice_agg.execution.backend import Backend

SECTIONS = {
    "kernels": "kernels.measure",
    "step": "steps.against_the_limit",
    "large-k": "steps.large_k",
    "job": "job.against_peers",
    "search": "job.against_brute_force",
    "float32": "job.float32_counts",
    "growth": "scaling.growth",
    "cliffs": "cliffs.measure",
    "workers": "scaling.workers",
    "own-model": "scaling.own_model",
    "ode": "variations.ode_in_every_cell",
    "chance": "variations.chance",
    "devices": "gpu.check.timings",
    "cluster": "long_runs.saving_and_dask",
    "kills": "long_runs.kills",
    "startup": "long_runs.startup",
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--device", help="cpu, gpu or tpu; by default the best that JAX sees")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: a check, not a measure")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"), help="a folder")
    options = parser.parse_args()
    try:
        device = Backend.choose(device=options.device).platform
    except LatticeAggError as error:
        sys.exit(f"error: {error}")
    options.out.mkdir(parents=True, exist_ok=True)
    report: dict[str, Any] = {"machine": machine(), "device": device, "quick": options.quick}
    for section in options.only:
        module, name = SECTIONS[section].rsplit(".", 1)
        measure = getattr(importlib.import_module(f"benchmarks.{module}"), name)
        report[section] = measure(options.quick, device)
        (options.out / "benchmarks.json").write_text(json.dumps(report, indent=1))
    if "kernels" in report:
        hardware = "{cores} cores of {cpu}".format(**report["machine"])
        figure.draw(report["kernels"], hardware, options.out / "benchmarks.png")
    print(f"Wrote to {options.out}")


if __name__ == "__main__":
    main()
