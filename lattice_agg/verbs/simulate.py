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

    Under `jax.jit`, `vmap`, `jvp` or `grad`, the run's `totals` and `final` are traced, in JAX's
    ambient precision, and a solver that fails gives NaN.

    Args:
        system: any model or system, or a plain function of the state.
        start: a state; by default the system's own. For a `Metapopulation`, an array
            `([members,] species, *space)`, a name ("point", the default; "uniform", "spiral",
            "near-equilibrium"), a `Start`, or a function from a NumPy `Generator` to a state.
            An age model also takes a function of age, and a delay model one of past time.
        generations: for discrete time; 200 by default.
        continuous: a plain function gives the slope of an ODE, and not the next state.
        **options: those of the model's kind, listed here. Any other is refused by name.

            For a `Metapopulation`:

            - `members`: the size of an ensemble of random starts; by default one run.
            - `member`: in place of that, the number of the one member to run, from 0.
            - `seed`: of the random starts, and of any chance in the model; 0 by default.
            - `variance`: also record V, the sum of the species' spatial variances.
            - `snapshots`: also keep the state every this many generations, or output times.
            - `device`: "cpu", "gpu" or "tpu"; by default the best that JAX sees.
            - `workers`: by default one per core, or one per accelerator.
            - `out`: a NetCDF file. In discrete time the run is saved as it goes, and resumed.
            - `overwrite`: replace `out` if it holds a run with other settings.
            - `progress`: True for a bar, or a function that is called with (label, done, total).

            For a `Metapopulation` in discrete time, also:

            - `method`: "stencil", the default on a CPU; "slices", the default on a GPU; or "conv".
            - `dtype`: "float64" or "float32".
            - `shard`: split each lattice by rows over all devices.

            For a map that takes a `key`, or a matrix model in a random environment:

            - `seed`, `member`: which random draws it gets; both 0 by default.

            In continuous time:

            - `duration`: gives 501 outputs from 0 to this time; 50 by default.
            - `times`: in place of that, the increasing times of the outputs.
            - `tolerance`: of an ODE's solver; 1e-10 by default, 1e-9 if averaged, 1e-8 on a space.
            - `stiff`: whether an ODE's solver is implicit. By default it is when eps is small.
            - `log`: whether an ODE with no space is integrated in logarithms. By default, the
              variables that cannot turn negative are. An averaged model has no `log` or `stiff`.
            - `age_classes`: for an age model; 500 by default.

    Returns:
        A `Run`, whose `totals` have shape `([members,] times, species)`. Row 0 is the start.

    Example:
        >>> import lattice_agg as la
        >>> model = la.models.NicholsonBailey()
        >>> la.simulate(model, [20, 5], 3).totals.round(1).tolist()  # one cell
        [[20.0, 5.0], [14.7, 5.1], [10.7, 3.7], [10.1, 2.3]]
        >>> system = la.Metapopulation(model, la.Lattice(10))
        >>> run = la.simulate(system, "uniform", 10, members=3)
        >>> run.totals.shape, run.final.shape
        ((3, 11, 2), (3, 2, 10, 10))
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
