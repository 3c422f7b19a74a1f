"""`simulate`, for every kind of system."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.metapopulation.starts import StartLike
from lattice_agg.kinds.plain import Model, as_system
from lattice_agg.systems.run import Run

AnyStart: TypeAlias = StartLike | Callable[[float], ArrayLike]


def simulate(
    system: Model, start: AnyStart | None = None, generations: int | None = None, **options: Any
) -> Run:
    """Run a complete, aggregated or local model, in float64 unless told otherwise.

    Args:
        start: a state; by default the system's own. For a `Metapopulation`, an array
            ([members,] species, *space), a name ("point", the default; "uniform", "spiral",
            "near-equilibrium"), a `Start`, or a function from a NumPy `Generator` to a state.
            An age model also takes a function of age, and a delay model one of past time.
        generations: for discrete time; 200 by default.

    Options for a `Metapopulation`:
        members, seed: the size of an ensemble of random starts, and their seed.
        variance: also record V, the sum of the species' spatial variances.
        snapshots: also keep the state every this many generations.
        method: "stencil", the default on a CPU; "slices", the default on a GPU; or "conv".
        dtype: "float64" or "float32".
        device: "cpu", "gpu" or "tpu"; by default the best that JAX sees.
        workers: by default one per core, or one per accelerator.
        shard: split each lattice by rows over all devices.
        out, overwrite: a NetCDF file in which to save as it goes, and from which to resume.
        progress: True for a bar, or a function that is called with (label, done, total).

    Options in continuous time:
        duration, times: 501 outputs from 0 to `duration` (50 by default), or at `times`.
        log, stiff, tolerance: for an ODE. By default, variables that cannot turn negative are
            integrated as logarithms, and an implicit solver takes over when eps is small.
        age_classes: for an age model; 500 by default.

    A matrix model in a random environment takes `seed`.
    """
    run = as_system(system, like=start).simulate
    if generations is not None:
        options["generations"] = generations
    accepted = list(inspect.signature(run).parameters)[1:]
    for name in options.keys() - accepted:
        raise InputError(
            f"The option {name!r} does not apply to this kind of model, "
            f"which takes: {', '.join(accepted)}."
        )
    return run(**options) if start is None else run(start, **options)
