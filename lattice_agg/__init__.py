"""Simulate populations that move fast and breed slowly, and derive the model of their totals."""

import importlib
from typing import TYPE_CHECKING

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
    "systems.noise": ("Noise",),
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
    "readers.arrays": ("read_matrix",),
    "readers.series": ("read_series",),
    "storage.result_file": ("load",),
}
_SUBPACKAGES = ("analysis", "models", "plot")
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = [
    "AggregationError",
    "ConvergenceError",
    "Criterion",
    "InputError",
    "Lattice",
    "LatticeAggError",
    "Metapopulation",
    "Network",
    "Noise",
    "PerCell",
    "SlowFastAge",
    "SlowFastDelay",
    "SlowFastMap",
    "SlowFastMatrix",
    "SlowFastODE",
    "Start",
    "StorageError",
    "aggregate",
    "analysis",
    "bifurcation",
    "compare",
    "estimate_threshold",
    "fit",
    "load",
    "models",
    "plot",
    "read_landscape",
    "read_matrix",
    "read_network",
    "read_series",
    "simulate",
    "stability",
    "sweep_threshold",
    "with_parameters",
]

if TYPE_CHECKING:  # what editors and mypy see; a test holds it to the table above
    from lattice_agg import analysis, models, plot
    from lattice_agg.analysis.bifurcation import bifurcation
    from lattice_agg.analysis.fitting.fit import fit
    from lattice_agg.analysis.stability import stability
    from lattice_agg.base.errors import (
        AggregationError,
        ConvergenceError,
        InputError,
        LatticeAggError,
        StorageError,
    )
    from lattice_agg.kinds.age.system import SlowFastAge
    from lattice_agg.kinds.delay.system import SlowFastDelay
    from lattice_agg.kinds.map.system import SlowFastMap
    from lattice_agg.kinds.matrix.system import SlowFastMatrix
    from lattice_agg.kinds.metapopulation.starts import Start
    from lattice_agg.kinds.metapopulation.system import Metapopulation
    from lattice_agg.kinds.ode.system import SlowFastODE
    from lattice_agg.readers.arrays import read_matrix
    from lattice_agg.readers.landscape import read_landscape
    from lattice_agg.readers.network_file import read_network
    from lattice_agg.readers.series import read_series
    from lattice_agg.space.lattice import Lattice
    from lattice_agg.space.network import Network
    from lattice_agg.storage.result_file import load
    from lattice_agg.systems.noise import Noise
    from lattice_agg.systems.parameters import PerCell, with_parameters
    from lattice_agg.threshold.criterion import Criterion
    from lattice_agg.threshold.estimate import estimate_threshold
    from lattice_agg.threshold.sweep import sweep_threshold
    from lattice_agg.verbs.aggregate import aggregate
    from lattice_agg.verbs.compare import compare
    from lattice_agg.verbs.simulate import simulate
else:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return importlib.import_module(f"{__name__}.{name}")
        if name in _MODULE_OF:
            return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
