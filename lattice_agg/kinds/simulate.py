"""`simulate`, for every kind of system."""

import inspect
from collections.abc import Callable
from typing import Any

from lattice_agg.base.errors import InputError
from lattice_agg.kinds.age.simulation import simulate_age
from lattice_agg.kinds.age.system import AgeModel
from lattice_agg.kinds.delay.simulation import simulate_delay
from lattice_agg.kinds.delay.system import DelayModel
from lattice_agg.kinds.map.simulation import simulate_map
from lattice_agg.kinds.metapopulation.simulation import simulate_metapopulation
from lattice_agg.kinds.ode.simulation import simulate_ode
from lattice_agg.systems.run import Run
from lattice_agg.systems.spatial import Metapopulation


def simulate(system: Any, start: Any = None, generations: int | None = None, **options: Any) -> Run:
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
        method: "stencil", the default on a CPU, or "conv".
        dtype: "float64" or "float32".
        device: "cpu", "gpu" or "tpu"; by default the best that JAX sees.
        workers: by default one per core, or one per accelerator.
        shard: split each lattice by rows over all devices.
        out, overwrite: a NetCDF file in which to save as it goes, and from which to resume.
        progress: called with (label, done, total).

    Options in continuous time:
        duration, times: 501 outputs from 0 to `duration` (50 by default), or at `times`.
        log, stiff, tolerance: for an ODE. By default, variables that cannot turn negative are
            integrated as logarithms, and an implicit solver takes over when eps is small.
        age_classes: for an age model; 500 by default.

    A matrix model in a random environment takes `seed`.
    """
    run = _simulator(system)
    if generations is not None:
        options["generations"] = generations
    accepted = list(inspect.signature(run).parameters)[2:]
    for name in options.keys() - accepted:
        raise InputError(
            f"The option {name!r} does not apply to this kind of model, "
            f"which takes: {', '.join(accepted)}."
        )
    return run(system, **options) if start is None else run(system, start, **options)


def _simulator(system: Any) -> Callable[..., Run]:
    if isinstance(system, Metapopulation):
        return simulate_metapopulation
    if isinstance(system, AgeModel):
        return simulate_age
    if isinstance(system, DelayModel):
        return simulate_delay
    return simulate_ode if getattr(system, "continuous", False) else simulate_map
