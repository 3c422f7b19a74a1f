"""What `lattice-agg matrix` adds for a model with a fast part."""

import dataclasses
from typing import TYPE_CHECKING

import lattice_agg as la
from lattice_agg.cli.report import Report

if TYPE_CHECKING:
    from lattice_agg.kinds.matrix.aggregated import AggregatedMatrix

DEFAULT_GENERATIONS = 10


def add_errors(
    report: Report,
    reduced: "AggregatedMatrix",
    tolerance: float | None,
    generations: int | None,
    start: list[float] | None,
) -> None:
    """Bounds that were not asked for may be missing. Those that were are given or refused."""
    system = reduced.system
    speed = str(system.speed)
    value, rate = getattr(system, speed), system.growth_rate()
    data = {speed: value, "period": reduced.period, "phase": reduced.phase}
    data |= {"complete_growth_rate": rate, "error_rate": reduced.error_rate}
    report.parts.insert(0, f"Aggregated {len(system.names)} variables to {len(reduced.names)}.")
    report.parts.append(f"At {speed} = {value:g} the complete model's growth rate is {rate:.11g}.")
    if speed == "k":
        report.parts.append(
            f"The error falls by a factor {reduced.error_rate:.6g} per fast step, in the long run."
        )
    try:
        bounds = reduced.error_bounds(
            DEFAULT_GENERATIONS if generations is None else generations, start
        )
    except la.AggregationError as error:
        if any(asked is not None for asked in (tolerance, generations, start)):
            raise
        data |= {"bounds": None, "no_bounds": str(error)}
        report.parts.append(str(error))
    else:
        weights = bounds.weights.tolist()
        data["bounds"] = dataclasses.asdict(bounds) | {"weights": weights}
        origin = "the model's own start" if start is None else "your start"
        report.parts.append(
            f"It is certain to lie between {bounds.lower:.11g} and {bounds.upper:.11g}.\n"
            f"After {bounds.generations} generations the totals, weighted by reproductive value, "
            f"are off by at most {bounds.run_error:.6g} from {origin}, and by at most "
            f"{100 * bounds.relative_run_error:.4g}% from any."
        )
    if tolerance is not None:
        data |= {"tolerance": tolerance, "guaranteed_k": reduced.guaranteed_k(tolerance)}
        report.parts.append(
            f"For every k >= {data['guaranteed_k']}, the two growth rates are certain to be within "
            f"{tolerance:g}."
        )
        if generations:
            data["guaranteed_k_for_run"] = k = reduced.guaranteed_k(tolerance, generations)
            report.parts.append(
                f"For every k >= {k}, the weighted totals are certain to be within "
                f"{100 * tolerance:g}% for {generations} generations."
            )
    report.data |= data
    assert report.result is not None
    settings = report.result.settings | system.describe() | reduced.reduction() | data
    report.result = dataclasses.replace(report.result, settings=settings)  # type: ignore[type-var]
