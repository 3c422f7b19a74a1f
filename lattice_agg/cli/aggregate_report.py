"""What `lattice-agg aggregate` prints."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from lattice_agg.analysis.trust import Trust
from lattice_agg.base.errors import LatticeAggError
from lattice_agg.base.types import Settings
from lattice_agg.cli.report import Report, Table, settings_line, shown
from lattice_agg.kinds.metapopulation.aggregated import AggregatedMetapopulation
from lattice_agg.kinds.metapopulation.starts import PATTERNS
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.system import System

MOST_ROWS = 24
Section = tuple[dict[str, object], list[str | Table]]  # for JSON, and to print


def report(
    reduced: Aggregated, system: System, start: object, trust: Trust | None, names: list[str] | None
) -> Report:
    """Both models were run from `start`, if there is one. `names` are the formula's totals."""
    settings = trust.comparison.settings if trust else system.describe()
    if trust:
        settings = settings | {trust.comparison.parameter: _own_speed(system)}
    sections: list[Section] = [
        ({"settings": settings}, [settings_line(settings)]),
        _totals(reduced, system, start),
        _conditions(reduced),
        _formula(reduced, names),
        *([_trust(trust, reduced, system)] if trust else []),
    ]
    data = {name: value for own, _ in sections for name, value in own.items()}
    parts = [part for _, own in sections for part in own]
    return Report(data, parts, trust.comparison if trust else None)


def _totals(reduced: Aggregated, system: System, start: object) -> Section:
    names = reduced.names
    data: dict[str, object] = {"totals": names, "at_totals": None, "fast_equilibrium": None}
    listed = ", ".join(names[:MOST_ROWS]) + f", ... ({len(names)})" * (len(names) > MOST_ROWS)
    parts: list[str | Table] = [f"\nTotals: {listed}."]
    if shares := reduced.site_shares():
        by_site = dict(zip(system.names, np.transpose([*shares.values()]), strict=True))
        data["fast_equilibrium"] = {
            n: dict(zip(shares, row, strict=True)) for n, row in by_site.items()
        }
        table = Table(("site", *shares), [(name, *_short(row)) for name, row in by_site.items()])
        return data, [*parts, "\nFast equilibrium, as each site's share of its total:", table]
    state = system.checked_start(None) if start is None else np.asarray(start, np.float64)
    totals = np.asarray(reduced.totals_of(state))
    settled = np.asarray(reduced.expand(totals))
    data |= {"at_totals": totals, "fast_equilibrium": dict(zip(system.names, settled, strict=True))}
    where = ", ".join(f"{total:.6g}" for total in totals.ravel()[:MOST_ROWS])
    what = "Mean over the fast cycle" if reduced.reduction().get("average") else "Fast equilibrium"
    parts.append(f"\n{what}, at the start's totals ({where}):")
    if spatial := system.on_space():
        cells = settled[:, spatial.space.habitat]
        ranges = _short(np.stack([cells.min(axis=1), cells.mean(axis=1), cells.max(axis=1)], 1))
        rows = [(name, *row) for name, row in zip(system.names, ranges, strict=True)]
        return data, [*parts, Table(("species", "emptiest cell", "mean", "fullest cell"), rows)]
    return data, [
        *parts,
        Table(("variable", "value"), zip(system.names, _short(settled), strict=True)),
    ]


def _conditions(reduced: Aggregated) -> Section:
    checked = reduced.conditions()
    rows = [
        (one.statement, "holds" if one.margin is None else f"{one.margin:.4g}", one.measure)
        for one in checked
    ]
    table = Table(("condition", "margin", "which is"), rows)
    return {"conditions": [one._asdict() for one in checked]}, ["Checked:", table]


def _formula(reduced: Aggregated, names: list[str] | None) -> Section:
    """The rest of the report stands without it."""
    try:
        equations = reduced.equations(names=names)
    except LatticeAggError as error:
        return {"equations": None, "no_equations": str(error)}, [f"No formula. {error}\n"]
    data: dict[str, object] = {
        "equations": {name: equations.text(expression) for name, expression in equations.items()},
        "closed_form": equations.closed,
        "constraints": [equations.text(constraint) for constraint in equations.constraints],
        "parameters": equations.parameters,
        "notes": equations.notes,
        "latex": equations.latex(),
    }
    notes = [note for note in equations.notes if note not in str(equations)]
    return data, ["The aggregated model:\n", f"{equations}\n", *notes, ""]


def _trust(trust: Trust, reduced: Aggregated, system: System) -> Section:
    tried = trust.comparison
    data = {
        "parameter": tried.parameter,
        "limit": trust.limit,
        "guaranteed": None,
        "tolerance": trust.tolerance,
        "horizon": tried.times[-1],
        "tried": tried.values,
        "relative_error": tried.relative_error,
    }
    parts: list[str | Table] = [" ".join(_verdict(trust, system))]
    if tried.parameter == "k" and system.on_space() and trust.limit:
        parts.append(_on_other_starts(cast(AggregatedMetapopulation, reduced), trust))
    if guaranteed_k := getattr(reduced, "guaranteed_k", None):
        try:
            data["guaranteed"] = proven = guaranteed_k(trust.tolerance, int(tried.times[-1]))
        except LatticeAggError as error:
            parts.append(f"Nothing is proven. {error}")
        else:
            parts.append(
                f"Proven for every start and every k >= {proven}: over that time, the totals' "
                f"error, weighted by reproductive value, stays within {100 * trust.tolerance:g}%."
            )
    return {"trust": data}, parts


def _verdict(trust: Trust, system: System) -> Iterator[str]:
    tried, name = trust.comparison, trust.comparison.parameter
    length = f"{tried.times[-1]:g}"
    span = f"up to time {length}" if system.continuous else f"for {length} generations"
    within = f"within {100 * trust.tolerance:g}% of the complete model's {span}"
    if trust.aggregate_failed:
        yield f"No verdict: the aggregated run does not stay finite {span}. Try a shorter run."
        return
    if trust.limit is None:
        yield f"At no {name} tried do the totals stay {within}: the error is still"
        yield f"{tried.relative_error[-1]:.3g} at {name} = {tried.values[-1]:g}."
        yield "Chaos magnifies any error, so try a shorter run or a wider --tolerance."
        return
    side = ">=" if name == "k" else "<="
    yield f"From {_start_in_words(tried.settings, system)}, trust it for {name} {side}"
    yield f"{trust.limit:g}: its totals then stay {within}."
    yield f"That was measured at {len(tried.values)} values of {name}"
    yield f"from {tried.values[0]:g} to {tried.values[-1]:g}; --start tries another start."
    own = _own_speed(system)
    if (own < trust.limit) if name == "k" else (own > trust.limit):
        yield f"Your {name} = {own:g} is outside that range."


def _start_in_words(settings: Settings, system: System) -> str:
    """An ODE's or a map's own state is settled first, so the user may not know this one."""
    start = settings.get("start")
    if isinstance(start, list) and len(start) <= MOST_ROWS:
        return f"the start {shown(_short(np.asarray(start, float)))}"
    named = system.on_space() and isinstance(start, str) and start in PATTERNS
    return f"one {start} start" if named else "this start"


def _on_other_starts(reduced: AggregatedMetapopulation, trust: Trust) -> str:
    """A random start is uneven only over short distances, and so is the easy case."""
    advice = "For the k from which spatial patterns vanish, run 'lattice-agg threshold'."
    try:
        gap = float(reduced.spectral_gap())
    except LatticeAggError:  # the mobility depends on the state, and no state is typical
        return advice
    if not 0 < gap < 1:
        return advice
    steps = math.ceil(math.log(trust.tolerance) / math.log1p(-gap))
    return (
        "A start that is uneven across the whole space may need more: the slowest pattern takes "
        f"k = {steps} to fade to {100 * trust.tolerance:g}% in one generation. {advice}"
    )


def _own_speed(system: System) -> float:
    return float(getattr(system, str(system.speed)))


def _short(values: np.ndarray) -> list:
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()
