"""`simulate`, for every kind of system."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import jax

from lattice_agg.base.errors import InputError
from lattice_agg.base.tracing import depends_on_tracers
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.metapopulation.starts import StartLike
from lattice_agg.kinds.plain import Model, as_system, whole
from lattice_agg.systems.run import Run

AnyStart: TypeAlias = StartLike | Callable[[float], ArrayLike]

IF_A_SLOPE = " If the function gives a slope, add continuous=True (in a command, --continuous)."


def simulate(
    system: Model,
    start: AnyStart | None = None,
    generations: int | None = None,
    *,
    continuous: bool = False,
    **options: Any,
) -> Run:
    """Run a complete, aggregated or local model, in float64 unless told otherwise.

    Args:
        start: a state; by default the system's own. For a `Metapopulation`, an array
            ([members,] species, *space), a name ("point", the default; "uniform", "spiral",
            "near-equilibrium"), a `Start`, or a function from a NumPy `Generator` to a state.
            An age model also takes a function of age, and a delay model one of past time.
        generations: for discrete time; 200 by default.
        continuous: a plain function gives the slope of an ODE, and not the next state.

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

    A map that takes a `key`, or a matrix model in a random environment, takes `seed` and `member`.

    Under `jax.jit`, `vmap`, `jvp` or `grad`, the run's `totals` and `final` are traced, in JAX's
    ambient precision, and a solver that fails gives NaN.
    """
    model = as_system(system, like=start, continuous=continuous)
    traced = depends_on_tracers(
        model, start, options, program=lambda: model.program(jax.dtypes.canonicalize_dtype(float))
    )
    run = model.simulate_traced if traced else model.simulate
    if generations is not None:
        options["generations"] = generations
    arguments = list(inspect.signature(run).parameters.values())[1:]
    accepted = [argument.name for argument in arguments]
    takes_any = any(argument.kind == argument.VAR_KEYWORD for argument in arguments)
    for name in () if takes_any else sorted(options.keys() - accepted):
        may_be_a_slope = name in ("duration", "times") and whole(system) is None
        raise InputError(
            f"The option {name!r} does not apply to this kind of model"
            + " under jit, vmap or grad" * traced
            + f", which takes: {', '.join(accepted)}."
            + IF_A_SLOPE * (may_be_a_slope and not hasattr(system, "species"))
        )
    return run(**options) if start is None else run(start, **options)
