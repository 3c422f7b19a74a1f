"""lattice-agg stability"""

import textwrap
from typing import TYPE_CHECKING, Annotated

import lattice_agg as la
from lattice_agg.base.types import ArrayLike
from lattice_agg.cli import matrix, parse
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

if TYPE_CHECKING:
    from lattice_agg.analysis.modes import ModeSpectrum
    from lattice_agg.analysis.verdict import Stability
    from lattice_agg.kinds.plain import Model
    from lattice_agg.systems.spatial import SpatialSystem
    from lattice_agg.systems.system import System

EIGENVALUES_SHOWN, MODES_SHOWN = 6, 8
GRID_POINTS = 80

HELP = Help(
    common="model set size landscape network k aggregated box plot",
    examples=[
        ("The equilibria of one cell", "--model logistic-nicholson-bailey --set K=25"),
        (
            "Which spatial modes grow",
            "--model rosenzweig-macarthur --size 10 --mobility 0.02,1 --eps 0.1 --modes",
        ),
    ],
)


def run(
    *,
    k: Steps = None,
    aggregated: Aggregated = False,
    box: Box = None,
    lyapunov: Annotated[
        bool,
        option(
            "--lyapunov",
            help="Add a map's Lyapunov exponents; on a space, the k from which synchrony attracts.",
        ),
    ] = False,
    modes: Annotated[
        bool,
        option(
            "--modes", help="List the spatial modes that grow fastest at a uniform equilibrium."
        ),
    ] = False,
    synchrony: Annotated[
        bool,
        option("--synchrony", help="Instead: whether cells keep in step on their cycle or orbit."),
    ] = False,
    start: Annotated[
        str | None,
        option(
            metavar="X,Y",
            help="A typical state, which sets any conserved totals. An orbit begins there.",
        ),
    ] = None,
    region: Annotated[
        list[str] | None,
        option(
            metavar="NAME=FROM:TO", help="Given twice: stability over a grid of two parameters."
        ),
    ] = None,
    spec: Spec,
    output: Output,
) -> Report:
    """Find equilibria, their eigenvalues, and a verdict.

    Without a space it analyses the local model.
    """
    from lattice_agg.cli import build
    from lattice_agg.kinds.plain import on_space, whole

    model = build.system(spec, k, needs_space=modes or synchrony, aggregated=aggregated)
    check_heeded(spec)
    continuous = spec.continuous
    system = whole(model)
    linear = system is not None and system.linear
    only_with(
        "a nonlinear model", not linear, region=region, box=box, lyapunov=lyapunov, start=start
    )
    only_with("a complete model on a space", on_space(model), modes=modes, synchrony=synchrony)
    searching = {"box": box, "lyapunov": lyapunov, "modes": modes}
    only_with("a search for equilibria, not --region", not region, **searching, synchrony=synchrony)
    only_with("a search for equilibria, not --synchrony", not synchrony, **searching)
    slope = continuous or getattr(model, "continuous", False)
    only_with(
        "a map" + " (for a cycle, use --synchrony)" * bool(on_space(model)),
        not slope,
        lyapunov=lyapunov,
    )
    state = None if start is None else parse.numbers("--start", start)
    if system and linear:
        return _linear(system, output)
    if synchrony and (spatial := on_space(model)):
        if not spatial.continuous and (output.out or output.plot):
            raise la.InputError("A map's synchrony has nothing to save or draw. Use --json.")
        return _synchrony(spatial, state)
    if region:
        return _region(model, region, continuous, state)
    result = la.stability(model, parse.box(box), continuous=continuous, start=state)
    report = Report(
        {"equilibria": [], "variables": result.names, "settings": result.settings},
        [settings_line(result.settings)],
        result,
    )
    for point in result.equilibria:
        measure = "spectral_abscissa" if point.continuous else "spectral_radius"
        leading = point.eigenvalues[:EIGENVALUES_SHOWN]
        entry = {"state": point.state, "stable": point.stable, measure: getattr(point, measure)}
        entry |= {"eigenvalues": leading, "verdict": point.verdict}
        if point.modes:
            entry |= {"mode": point.modes.name, "dispersal_driven": point.dispersal_driven}
        report.data["equilibria"].append(entry)
        report.parts.append(
            f"\n{result.label(point)}\n  {point.verdict}\n"
            f"  {measure.replace('_', ' ')} {entry[measure]:.9g}; leading eigenvalues "
            f"{shown(leading)}"
        )
        if point.modes and (modes or point.continuous):
            _add_modes(report, entry, point.modes, listed=modes)
        elif modes:
            report.parts.append(f"  It has no separate modes, as {_why_no_modes(model)}.")
        if system and (gap := system.attraction(point.state)) is not None:
            entry["spectral_gap"] = gap
            report.parts.append(f"  spectral gap of the fast process {gap:.6g}")
    if not result.equilibria:
        report.parts.append("No equilibrium was found. Try --box to say where to search.")
    if lyapunov:
        _add_exponents(report, model, result, state)
    return report


def _add_modes(
    report: Report, entry: dict[str, object], spectrum: "ModeSpectrum", *, listed: bool
) -> None:
    import numpy as np

    report.parts.append(textwrap.indent(spectrum.summary, "  "))
    names = ("growing", "rate", "tau", "bands", "critical_eps", "complete")
    entry["modes"] = facts = {name: getattr(spectrum, name) for name in names}
    if listed:
        facts |= {"taus": spectrum.modes, "growth": spectrum.growth}
        fastest = np.argsort(-spectrum.growth, kind="stable")[:MODES_SHOWN]
        measure = "largest modulus" if spectrum.bands is None else "growth rate"
        rows = zip(spectrum.modes[fastest], spectrum.growth[fastest], strict=True)
        report.parts.append(Table(("tau", measure), list(rows)))


def _why_no_modes(model: "Model") -> str:
    from lattice_agg.analysis.blocks import why_no_modes
    from lattice_agg.kinds.plain import needs_space

    system = needs_space(model, "--modes")
    return (
        why_no_modes(system)
        or system.why_never_uniform()
        or "the space is too large for modes with one-way moves"
    )


def _synchrony(system: "SpatialSystem", start: ArrayLike | None) -> Report:
    if not system.continuous:
        settings = system.describe()
        report = Report({"settings": settings}, [settings_line(settings)])
        _add_synchrony(report, system, start)
        return report
    found = la.analysis.cycle_synchrony(system, start)
    names = ("attracts", "growing", "rate", "tau", "bands", "critical_eps")
    facts = {"period": found.cycle.period} | {name: getattr(found, name) for name in names}
    data = {"synchrony": facts, "settings": found.settings}
    return Report(data, [settings_line(found.settings), str(found)], found)


def _add_synchrony(report: Report, system: "SpatialSystem", start: ArrayLike | None) -> None:
    found = la.analysis.synchrony(system, start)
    report.data["synchrony"] = vars(found)
    report.parts.append(
        f"\nSynchronous state: Lyapunov exponent {found.exponent:.4f} +- "
        f"{found.standard_error:.4f}, "
        f"transverse exponent {found.transverse_exponent:.4f} at k = {system.k}. "
        + (f"It attracts from k = {found.k}." if found.k else "It attracts at no k.")
    )


def _add_exponents(
    report: Report, model: "Model", result: "Stability", start: ArrayLike | None
) -> None:
    from lattice_agg.kinds.plain import on_space

    if spatial := on_space(model):
        return _add_synchrony(report, spatial, start)
    if start is None and not result.equilibria:
        raise la.InputError("There is no equilibrium to start the orbit near. Give --start.")
    start = 1.01 * result.equilibria[0].state if start is None else start
    report.data["lyapunov_exponents"] = exponents = la.analysis.lyapunov_exponents(model, start)
    report.parts.append(f"\nLyapunov exponents: {shown(exponents.round(4))}")


def _region(model: "Model", region: list[str], continuous: bool, state: ArrayLike | None) -> Report:
    import numpy as np

    spans = {
        name: parse.span("--region", text)
        for name, text in parse.assignments("--region", region).items()
    }
    grid = {name: np.linspace(*ends, GRID_POINTS) for name, ends in spans.items()}
    result = la.analysis.stability_region(model, grid, state=state, continuous=continuous)
    lost, stable = np.isnan(result.growth).mean(), result.stable.mean()
    shares = Table(
        ("stable", "not stable", "none found"),
        [[f"{share:.1%}" for share in (stable, 1 - stable - lost, lost)]],
    )
    data = {
        "grid": grid,
        "growth": result.growth,
        "stable": result.stable,
        "settings": result.settings,
    }
    return Report(
        data,
        [f"Shares of a {GRID_POINTS} x {GRID_POINTS} grid of {' and '.join(grid)}:", shares],
        result,
    )


def _linear(model: "System", output: Output) -> Report:
    """A linear model has one equilibrium, the empty state, and its growth rate judges that."""
    continuous, figures = model.continuous, model.growth_figures()
    if model.projection() is None:
        if output.out or output.plot:
            raise la.InputError(
                "This model's stability is one number, so there is nothing to save or draw. "
                "Use --json."
            )
        report = Report(dict(figures), [f"Growth rate: {figures['growth_rate']:.10g}"])
        if "standard_error" in figures:
            report.parts.append(f"Standard error: {figures['standard_error']:.2g}")
    else:
        report = matrix.demography_report(la.analysis.demography(model))
    rate = report.data["growth_rate"]
    stable = rate < (0 if continuous else 1)
    measure = "spectral_abscissa" if continuous else "spectral_radius"
    report.data["equilibria"] = [
        {"state": [0.0] * len(model.names), "stable": stable, measure: rate}
    ]
    report.parts.append(
        "The empty state is stable: the population dies out."
        if stable
        else "The empty state is not stable: the population does not die out."
    )
    if "error_rate" in figures:
        report.data["error_rate"] = factor = figures["error_rate"]
        report.parts.append(
            f"The complete model's error falls by a factor {factor:.6g} per fast step."
        )
    return report
