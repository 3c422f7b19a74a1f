"""lattice-agg compare"""

import dataclasses
from typing import Annotated

import lattice_agg as la
from lattice_agg.cli import parse
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import (
    Compute,
    Duration,
    Output,
    Scale,
    Seed,
    SharedStart,
    Spec,
    check_heeded,
    given,
    option,
)
from lattice_agg.cli.report import Report, Table, settings_line

HELP = Help(
    common="model set size landscape network k eps generations duration plot",
    examples=[
        (
            "The error at several k",
            "--model logistic-nicholson-bailey --size 20 --k 1,4,16,64 --plot error.png",
        ),
        ("The error at several eps", "--model refuge --eps 0.04,0.02,0.01"),
    ],
)


def run(
    *,
    k: Annotated[str | None, option(metavar="1,4,16", help="Values of k, or a range 1:6.")] = None,
    generations: Annotated[int | None, option(help="By default 20.")] = None,
    duration: Duration = None,
    start: SharedStart = None,
    scale: Scale = None,
    seed: Seed = 0,
    spec: Spec,
    compute: Compute,
    output: Output,
) -> Report:
    """Measure the aggregated model's error at several k or eps."""
    from lattice_agg.cli import build
    from lattice_agg.kinds.plain import needs_fast_process, on_space

    system = build.system(dataclasses.replace(spec, eps=None), needs_space=True)
    if on_space(system):
        start = start or "uniform"
    first = build.start(start, scale, system, spec)
    check_heeded(spec)
    result = la.compare(
        needs_fast_process(system),
        first,
        generations,
        k=None if k is None else parse.whole_numbers("--k", k),
        eps=None if spec.eps is None else parse.numbers("--eps", spec.eps),
        order=spec.aggregation_order or 0,
        average=spec.average,
        seed=seed,
        **given(duration=duration, **vars(compute)),
    )
    data: dict[str, object] = {
        result.parameter: result.values,
        "error": result.error,
        "relative_error": result.relative_error,
    }
    data |= {"slope": result.slope, "settings": result.settings}
    rows = [
        (value, f"{error:.4g}", f"{share:.3g}")
        for value, error, share in zip(
            result.values, result.error, result.relative_error, strict=True
        )
    ]
    parts: list[str | Table] = [
        settings_line(result.settings),
        Table((result.parameter, "largest error in a total", "relative"), rows),
    ]
    if result.slope is not None:
        parts.append(f"The error falls like eps^{result.slope:.2f}.")
    return Report(data, parts, result)
