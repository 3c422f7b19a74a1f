"""What `lattice-agg threshold` prints: the finding, then the evidence, then the protocol."""

import dataclasses
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lattice_agg as la
from lattice_agg.base.types import Settings
from lattice_agg.cli.report import Report, Table, shown_settings

if TYPE_CHECKING:
    from lattice_agg.systems.spatial import SpatialSystem
    from lattice_agg.threshold.result import Threshold
    from lattice_agg.threshold.sweep import Sweep

OUTCOMES = ("extinct", "exploded", "synchronised", "negative")
PROTOCOL = {
    "model": ("model", "parameters", "names", "noise", "individuals"),
    "space": ("size", "boundary", "habitat", "patches", "links", "losses"),
    "dispersal": ("mobility", "kernel", "drift", "order"),
    "starts": ("members", "start", "scale", "seed"),
    "endings": (
        "criterion",
        "extinct_below",
        "exploded_above",
        "synchrony_below",
        "synchrony_generations",
    ),
    "horizons": ("horizon", "lasts"),
    "search": ("k", "max_k", "stop_after"),
}


def threshold_report(system: "SpatialSystem", result: "Threshold", out: Path | None) -> Report:
    from lattice_agg.threshold import summary

    report = Report(_data(result), [*summary.headline(result), _curve(result)], result, saved=True)
    report.parts += summary.evidence(result)
    if result.settings["criterion"] == "synchrony":
        _add_prediction(report, system)
    report.parts += [_protocol(result.settings), *_how_to_replay(result, out)]
    return report


def sweep_report(sweep: "Sweep") -> Report:
    from lattice_agg.threshold import summary

    cases, rows = [], []
    for case, result in sweep.results.items():
        cases.append(dict(zip(sweep.axes, case, strict=True)) | _data(result))
        doubts = summary.doubts(result) if result.k_tilde else summary.headline(result)
        found = (result.k_tilde, result.k_tilde_any_start)
        rows.append((*case, *(k or "none" for k in found), " ".join(doubts)))
    data = {name: [case[name] for case in cases] for name in ("k_tilde", "k_tilde_any_start")}
    parts: list[str | Table] = [
        "From k~ dispersal steps per generation on, no member keeps a spatial pattern. From any "
        "start, a pattern that is already there counts too. Both are lower bounds.",
        Table((*sweep.axes, "k~", "any start", "remarks"), rows),
        _protocol(cases[0]["settings"], "first case"),
    ]
    return Report({"sweep": sweep.axes, **data, "cases": cases}, parts, sweep, saved=True)


def _data(result: "Threshold") -> dict[str, Any]:
    witness, ramp = result.witness, result.ramp
    data = {
        "k_tilde": result.k_tilde,
        "k_tilde_any_start": result.k_tilde_any_start,
        "curve": [dataclasses.asdict(point) for point in result.curve],
        "gaps": result.gaps,
        "marginal": result.marginal,
        "verdict": result.verdict,
        "witness": witness and {"k": witness.k, "member": witness.member},
        "settings": result.settings,
    }
    if ramp:
        data["ramp"] = {"k": ramp.k, "last_k": ramp.last_k, "lifetimes": ramp.lifetimes}
    return data


def _curve(result: "Threshold") -> Table:
    """Empty probes are left to one sentence of the evidence, and unused columns are left out."""
    from lattice_agg.threshold.search import EMPTY_VALUES_NEEDED

    probed = result.settings["k"] == "search" and result.k_tilde
    highest = probed + EMPTY_VALUES_NEEDED - 1 if probed else result.curve[-1].k
    curve = [point for point in result.curve if point.k <= highest or point.persistent]
    columns = {name: [getattr(p, name) for p in curve] for name in ("k", "members", *OUTCOMES)}
    columns = {name: values for name, values in columns.items() if any(values)}
    columns["persistent"] = [p.persistent for p in curve]
    columns["95% interval"] = [f"{100 * p.low:.3g} - {100 * p.high:.3g}%" for p in curve]
    if result.settings["criterion"] == "synchrony":
        columns["horizon"] = [p.horizon for p in curve]
    if any(p.followed for p in curve):
        columns["last"] = [f"{p.lasting} of {p.followed}" if p.followed else "" for p in curve]
        columns["others end"] = [_range(p.lifetimes[: p.followed - p.lasting]) for p in curve]
    return Table(list(columns), zip(*columns.values(), strict=True))


def _range(ages: tuple[int, ...]) -> str:
    return " - ".join(map(str, sorted({min(ages), max(ages)}))) if ages else ""


def _protocol(settings: Settings, title: str = "protocol") -> Table:
    words = shown_settings(settings)
    words["model"] = settings["model"]
    if "parameters" in words:
        words["parameters"] = words["parameters"].removeprefix("parameters ")
    rows = [
        (topic, "; ".join(words.pop(name) for name in names if name in words))
        for topic, names in PROTOCOL.items()
    ]
    return Table((title, ""), [*rows, ("computing", "; ".join(words.values()))])


def _how_to_replay(result: "Threshold", out: Path | None) -> list[str]:
    lines, ramp = [], result.ramp
    if ramp and ramp.k and out is None:
        lines.append("To replay the ramp's pattern, save it with --out.")
    elif ramp and ramp.k:
        start = shlex.quote(f"{out}:ramp_witness")
        lines.append(
            "To replay the ramp's pattern, give simulate the same model and space, and "
            f"--start {start} --k {ramp.k} --generations {ramp._long_horizons[ramp.k]}"
            + f" --seed {result.settings.get('seed')} --member {ramp._member}"
            * result._system.random
        )
    if witness := result.witness:
        horizon = next(point.long_horizon for point in result.curve if point.k == witness.k)
        lines.append(
            "To replay the witness, give simulate the same model, space, start and seed, and "
            f"--k {witness.k} --member {witness.member} --generations {horizon}"
        )
    return lines


def _add_prediction(report: Report, system: "SpatialSystem") -> None:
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
