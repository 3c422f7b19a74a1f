"""lattice-agg threshold"""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import lattice_agg as la
from lattice_agg.cli import parse
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Compute, Output, Scale, Seed, Spec, check_heeded, given, option
from lattice_agg.cli.report import Report, on_terminal
from lattice_agg.cli.threshold_report import sweep_report, threshold_report

if TYPE_CHECKING:
    from lattice_agg.systems.spatial import SpatialSystem

SWEPT_OPTIONS = ("size", "boundary", "order", "step_order", "kernel", "mobility")

HELP = Help(
    common="model set size landscape network members k start plot out",
    examples=[
        (
            "The classic hosts and parasitoids, with a figure",
            "--size 30 --members 2000 --plot threshold.png",
        ),
        (
            "When patterns give way to synchrony; saved, so that it can resume",
            "--model logistic-nicholson-bailey --size 20 --members 100 --out study.nc",
        ),
    ],
)


@dataclasses.dataclass(frozen=True)
class Tests:
    criterion: Annotated[
        str | None,
        option(
            metavar="extinction|synchrony",
            help="By default what suits the model; extinction for your own.",
        ),
    ] = None
    extinct_below: Annotated[float | None, option(help="Mean density; by default 1e-30.")] = None
    exploded_above: Annotated[float | None, option(help="Mean density; by default 1e30.")] = None
    synchrony_below: Annotated[
        float | None, option(help="Sum of variance / mean^2; by default 1e-4.")
    ] = None
    synchrony_generations: Annotated[int | None, option(help="In a row; by default 50.")] = None


def run(
    *,
    members: Annotated[
        int | None, option(help="Runs from random starts, at each k; by default 2000.")
    ] = None,
    k: Annotated[
        str | None,
        option(metavar="1:6", help="Run every member at these k. Without it, k~ is searched for."),
    ] = None,
    start: Annotated[
        str,
        option(
            metavar="NAME|FILE",
            help="point, uniform, spiral, near-equilibrium, or your own states.",
        ),
    ] = "point",
    scale: Scale = None,
    seed: Seed = 0,
    generations: Annotated[
        int | None,
        option(
            help="The first horizon: how long each member is followed at first. It is the only one "
            "unless --lasts is given too. "
            "By default 2000, plus ten mixing times for synchrony."
        ),
    ] = None,
    lasts: Annotated[
        int | None,
        option(
            help="The long horizon: generations that a pattern must live to count. "
            "By default 50000, or twice the first horizon if that is longer."
        ),
    ] = None,
    max_k: Annotated[int, option(help="The limit of the search and the ramp.")] = 256,
    stop_after: Annotated[
        int, option(help="The search leaves a k once this many persist and one lasts.")
    ] = 16,
    ramp: Annotated[
        bool | None,
        option(
            "--ramp/--no-ramp",
            help="Carry patterns to higher k, for the threshold from any start. "
            "By default, whenever a search finds k~.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        option(
            metavar="NAME=A,B",
            help="Repeat for several values of size, boundary, mobility or a parameter. "
            "Repeatable.",
        ),
    ] = None,
    spec: Spec,
    tests: Tests,
    compute: Compute,
    batch_size: Annotated[
        int | None, option(help="Members per unit of work; by default set by the clock.")
    ] = None,
    scheduler: Annotated[
        str | None, option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    output: Output,
) -> Report:
    """Estimate k~, the dispersal steps per generation from which spatial patterns vanish.

    It gives two thresholds: from random starts, and from any start. A member is one run from one
    random start. The ramp takes a pattern that lasts, and raises k until it vanishes.

    With no options: the classic Nicholson-Bailey model on 30x30 cells, 2000 members.
    """
    from lattice_agg.cli import build
    from lattice_agg.kinds.plain import needs_space

    levels = given(**vars(tests))
    swept = parse.assignments("--sweep", sweep)
    swept = {name.replace("step-order", "step_order"): text for name, text in swept.items()}
    axes = {name: _values(name, text) for name, text in swept.items()}
    ks = None if k is None else parse.whole_numbers("--k", k)

    def system_for(**case: Any) -> "SpatialSystem":
        flags: dict[str, Any] = {
            name: str(case.pop(name)) for name in SWEPT_OPTIONS if name in case
        }
        flags |= {"step_order": flags.pop("order")} if "order" in flags else {}
        values = [*(spec.set or []), *(f"{name}={value}" for name, value in case.items())]
        changed = dataclasses.replace(spec, set=values, **flags)
        return needs_space(build.system(changed, needs_space=True), "k~")

    system = system_for(**{name: values[0] for name, values in axes.items()})
    options = given(
        members=members,
        k=ks,
        generations=generations,
        lasts=lasts,
        batch_size=batch_size,
        client=scheduler,
        **vars(compute),
    )
    options |= {
        "criterion": la.Criterion(levels.pop("criterion", None), **levels),
        "seed": seed,
        "ramp": ramp,
    }
    options |= {
        "max_k": max_k,
        "stop_after": stop_after,
        "out": output.out,
        "overwrite": output.overwrite,
    }
    options["start"] = build.start(start, scale, system, spec)
    check_heeded(spec)
    options["progress"] = on_terminal()
    if axes:
        return sweep_report(la.sweep_threshold(system_for, axes, **options))
    result = la.estimate_threshold(system, **options)
    return threshold_report(system, result, output.out)


def _values(name: str, text: str) -> list[Any]:
    words = [word.strip() for word in text.split(",")]
    named = name in SWEPT_OPTIONS and not all(word.replace(".", "").isdecimal() for word in words)
    return list(words) if named else list(parse.numbers(f"--sweep {name}", text))
