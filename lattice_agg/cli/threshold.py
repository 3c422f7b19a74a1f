"""lattice-agg threshold"""

import dataclasses
from typing import Annotated, Any

import lattice_agg as la
from lattice_agg.cli import parse
from lattice_agg.cli.options import Compute, Output, Scale, Seed, Spec, given, option
from lattice_agg.cli.report import Report, Table, progress_bar, settings_line

SWEPT_OPTIONS = ("size", "boundary", "order", "kernel", "mobility")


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
    members: Annotated[int | None, option(help="Random starts per k; by default 2000.")] = None,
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
        option(help="The horizon; by default 2000, plus ten mixing times for synchrony."),
    ] = None,
    max_k: Annotated[int, option(help="The limit of the search and the ramp.")] = 256,
    stop_after: Annotated[int, option(help="The search leaves a k once this many persist.")] = 16,
    ramp: Annotated[
        bool,
        option(
            "--ramp", help="Also raise persistent patterns one k at a time, for a sharper bound."
        ),
    ] = False,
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
    """Estimate k~, from which spatial patterns vanish.

    With no options: the classic Nicholson-Bailey model on 30x30 cells, 2000 members.
    """
    from lattice_agg.cli import build

    levels = given(**vars(tests))
    axes = {name: _values(name, text) for name, text in parse.assignments("--sweep", sweep).items()}
    ks = None if k is None else parse.whole_numbers("--k", k)

    def system_for(**case: Any) -> Any:
        flags: dict[str, Any] = {
            name: str(case.pop(name)) for name in SWEPT_OPTIONS if name in case
        }
        values = [*(spec.set or []), *(f"{name}={value}" for name, value in case.items())]
        return build.system(dataclasses.replace(spec, set=values, **flags), needs_space=True)

    system = system_for(**{name: values[0] for name, values in axes.items()})
    options = given(
        members=members,
        k=ks,
        generations=generations,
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
    options["start"] = (
        build.start(start, scale, system, spec) if isinstance(system, la.Metapopulation) else start
    )
    with progress_bar() as progress:
        if axes:
            return _sweep_report(la.sweep_threshold(system_for, axes, progress=progress, **options))
        result = la.estimate_threshold(system, progress=progress, **options)
    return _report(system, result)


def _values(name: str, text: str) -> list[Any]:
    words = [word.strip() for word in text.split(",")]
    named = name in SWEPT_OPTIONS and not all(word.replace(".", "").isdecimal() for word in words)
    return list(words) if named else list(parse.numbers(f"--sweep {name}", text))


def _summary(result: Any) -> dict[str, Any]:
    witness = result.witness and {"k": result.witness.k, "member": result.witness.member}
    data = {
        "k_tilde": result.k_tilde,
        "curve": [dataclasses.asdict(point) for point in result.curve],
    }
    data |= {"verdict": result.verdict, "witness": witness, "settings": result.settings}
    return data | (
        {"ramp": {"k": result.ramp.k, "last_k": result.ramp.last_k}} if result.ramp else {}
    )


def _report(system: Any, result: Any) -> Report:
    columns = (
        "k",
        "members",
        "persistent",
        "95% interval",
        "extinct",
        "exploded",
        "synchronised",
        "horizon",
    )
    rows = [
        (
            p.k,
            p.members,
            p.persistent,
            f"{100 * p.low:.3g} - {100 * p.high:.3g}%",
            p.extinct,
            p.exploded,
            p.synchronised,
            p.horizon,
        )
        for p in result.curve
    ]
    report = Report(
        _summary(result),
        [settings_line(result.settings), Table(columns, rows), str(result)],
        result,
        saved=True,
    )
    if result.settings["criterion"] == "synchrony":
        _add_prediction(report, system)
    if witness := result.witness:
        horizon = next(point.horizon for point in result.curve if point.k == witness.k)
        report.parts.append(
            "To replay the survivor, give simulate the same model, space, start and seed, and "
            f"--k {witness.k} --member {witness.member} --generations {horizon}"
        )
    return report


def _add_prediction(report: Report, system: Any) -> None:
    try:
        found = la.analysis.synchrony(system)
    except la.LatticeAggError as error:
        report.parts.append(f"No linear prediction: {error}")
        return
    report.data["synchrony"] = {
        "k": found.k,
        "exponent": found.exponent,
        "standard_error": found.standard_error,
    }
    report.parts.append(
        "Linear prediction: synchrony attracts nearby states "
        f"{f'from k = {found.k}' if found.k else 'at no k'} "
        f"(one cell's Lyapunov exponent is {found.exponent:.4f} +- {found.standard_error:.4f}). "
        "Large patterns can outlast that."
    )


def _sweep_report(sweep: Any) -> Report:
    cases = [
        dict(zip(sweep.axes, case, strict=True)) | _summary(result)
        for case, result in sweep.results.items()
    ]
    rows = [
        (*case, result.k_tilde or "none", str(result)) for case, result in sweep.results.items()
    ]
    first = "First case. " + settings_line(cases[0]["settings"])
    data = {"sweep": sweep.axes, "k_tilde": [case["k_tilde"] for case in cases], "cases": cases}
    return Report(data, [first, Table((*sweep.axes, "k~", "evidence"), rows)], sweep, saved=True)
