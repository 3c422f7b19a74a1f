"""Simulate populations that move fast and breed slowly, and derive the model of their totals."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command's --help does not wait for JAX.
_HOMES = {
    "base.errors": (
        "AggregationError",
        "ConvergenceError",
        "InputError",
        "LatticeAggError",
        "StorageError",
    ),
    "space.lattice": ("Lattice",),
    "space.network": ("Network",),
    "kinds.metapopulation.system": ("Metapopulation",),
    "kinds.matrix.system": ("SlowFastMatrix",),
    "kinds.map.system": ("SlowFastMap",),
    "kinds.ode.system": ("SlowFastODE",),
    "kinds.age.system": ("SlowFastAge",),
    "kinds.delay.system": ("SlowFastDelay",),
    "systems.parameters": ("PerCell", "with_parameters"),
    "verbs.aggregate": ("aggregate",),
    "verbs.simulate": ("simulate",),
    "verbs.compare": ("compare",),
    "kinds.metapopulation.starts": ("Start",),
    "analysis.stability": ("stability",),
    "analysis.bifurcation": ("bifurcation",),
    "analysis.fitting.fit": ("fit",),
    "threshold.criterion": ("Criterion",),
    "threshold.estimate": ("estimate_threshold",),
    "threshold.sweep": ("sweep_threshold",),
    "readers.landscape": ("read_landscape",),
    "readers.network_file": ("read_network",),
    "readers.arrays": ("read_matrix", "read_series"),
    "storage.result_file": ("load",),
}
_SUBPACKAGES = ("analysis", "models", "plot")
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = sorted([*_MODULE_OF, *_SUBPACKAGES])


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
