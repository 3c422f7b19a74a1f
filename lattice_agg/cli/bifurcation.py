"""lattice-agg bifurcation"""

from typing import Annotated

import lattice_agg as la
from lattice_agg.cli import parse
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import (
    Aggregated,
    Box,
    Output,
    Spec,
    Steps,
    check_heeded,
    only_with,
    option,
)
from lattice_agg.cli.report import Report, Table, settings_line, shown

ORBIT_VALUES = 600

HELP = Help(
    common="vary model set aggregated orbits plot",
    examples=[
        (
            "Where an equilibrium loses its stability",
            "--model logistic-nicholson-bailey --vary K=10:40 --plot branches.png",
        ),
        (
            "The Hopf point of an aggregated ODE",
            "--model predators-follow --aggregated --vary Kp=10:30",
        ),
    ],
)


def run(
    *,
    vary: Annotated[
        list[str],
        option(
            metavar="NAME=FROM:TO",
            help="The parameter. Given twice: trace a curve in the plane of both.",
        ),
    ],
    k: Steps = None,
    aggregated: Aggregated = False,
    cycles: Annotated[
        int, option(help="For an ODE: look for limit cycles at this many values.")
    ] = 0,
    orbits: Annotated[
        bool, option("--orbits", help="For a map: make an orbit diagram instead.")
    ] = False,
    kind: Annotated[
        str | None,
        option(
            metavar="KIND",
            help="Of the curve in two parameters: hopf, neimark-sacker, fold or flip.",
        ),
    ] = None,
    box: Box = None,
    start: Annotated[
        str | None,
        option(metavar="X,Y", help="A typical state, which sets any conserved totals."),
    ] = None,
    spec: Spec,
    output: Output,
) -> Report:
    """Follow equilibria in a parameter, and find bifurcations.

    Without a space it analyses the local model.
    """
    import numpy as np

    from lattice_agg.cli import build

    ranges = {
        name: parse.span("--vary", text) for name, text in parse.assignments("--vary", vary).items()
    }
    model, limits = build.system(spec, k, aggregated=aggregated), parse.box(box)
    check_heeded(spec)
    continuous = spec.continuous
    state = None if start is None else parse.numbers("--start", start)
    only_with("two --vary", len(ranges) > 1, kind=kind)
    only_with("one --vary", len(ranges) == 1, orbits=orbits, cycles=bool(cycles))
    only_with(
        "continuation, not --orbits",
        not orbits,
        box=box,
        cycles=bool(cycles),
        continuous=continuous,
    )
    if len(ranges) > 1:
        traced = la.analysis.bifurcation_curves(
            model, ranges, kind, box=limits, continuous=continuous, start=state
        )
        ends = [
            f"  from {shown(curve[0].round(5))} to {shown(curve[-1].round(5))}"
            for curve in traced.curves
        ]
        data = {
            "parameters": traced.parameters,
            "curves": traced.curves,
            "settings": traced.settings,
        }
        return Report(data, [settings_line(traced.settings), str(traced), *ends], traced)
    ((name, between),) = ranges.items()
    if orbits:
        if not (output.plot or output.out or output.json):
            raise la.InputError("An orbit diagram is a picture. Add --plot FILE.png.")
        diagram = la.analysis.orbit_diagram(model, name, np.linspace(*between, ORBIT_VALUES), state)
        return Report(
            {"values": diagram.values, "states": diagram.states},
            [settings_line(diagram.settings)],
            diagram,
        )
    result = la.bifurcation(
        model, name, between, box=limits, cycles=cycles, continuous=continuous, start=state
    )
    rows = [
        (
            p.kind,
            p.parameter,
            "(" + ", ".join(f"{x:.6g}" for x in p.state[:8]) + ")",
            p.frequency and f"{p.frequency:.7g}",
            p.criticality and f"{p.lyapunov_coefficient:.5g}, {p.criticality}",
        )
        for p in result.points
    ]
    columns = ("kind", name, ", ".join(result.names[:8]), "frequency", "first Lyapunov coefficient")
    parts: list[str | Table] = [
        settings_line(result.settings),
        Table(columns, rows) if rows else str(result),
    ]
    parts += [
        f"At {name} = {p.parameter:.9g}: {p.remarks}."
        for p in result.points
        if p.mode or p.multiplicity > 1
    ]
    found = [
        {
            "parameter": value,
            "period": c.period,
            "minimum": c.minimum,
            "maximum": c.maximum,
            "stable": c.stable,
        }
        for value, c in result.cycles.items()
    ]
    if found:
        parts += [
            "Limit cycles:",
            Table((name, *list(found[0])[1:]), [list(cycle.values()) for cycle in found]),
        ]
    return Report(
        {
            "points": [vars(point) for point in result.points],
            "cycles": found,
            "settings": result.settings,
        },
        parts,
        result,
    )
