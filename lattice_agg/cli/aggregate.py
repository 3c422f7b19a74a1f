"""lattice-agg aggregate"""

from typing import Annotated

import lattice_agg as la
from lattice_agg.base.errors import InputError
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import (
    Duration,
    Output,
    Scale,
    Seed,
    SharedStart,
    Spec,
    Steps,
    check_heeded,
    given,
    option,
)
from lattice_agg.cli.report import Report

LARGEST_K = 2**16
MOST_WORK = 2e9  # densities times dispersal steps, in one generation of the search

HELP = Help(
    common="model set size landscape network tolerance generations duration latex totals",
    examples=[
        (
            "The formula for a lattice, and the k from which it is within 5%",
            "--size 10 --tolerance 0.05",
        ),
        ("An ODE's aggregated model, for a paper", "--model refuge --latex --totals N,P"),
    ],
)


def run(
    *,
    k: Steps = None,
    tolerance: Annotated[
        float, option(help="The relative error in any total that you can accept.")
    ] = 0.01,
    generations: Annotated[
        int | None, option(help="For how long the totals must agree; by default 20.")
    ] = None,
    duration: Duration = None,
    start: SharedStart = None,
    scale: Scale = None,
    seed: Seed = 0,
    totals: Annotated[
        str | None, option(metavar="N,P", help="What to call the totals in the formula.")
    ] = None,
    latex: Annotated[
        bool, option("--latex", help="Print the equations as LaTeX, and nothing else.")
    ] = False,
    spec: Spec,
    output: Output,
) -> Report:
    """Derive the model of the totals, and tell from which k or eps it can be trusted."""
    from lattice_agg.analysis.trust import find_trust
    from lattice_agg.cli import aggregate_report, build
    from lattice_agg.kinds.plain import needs_fast_process, on_space

    system = needs_fast_process(build.system(spec, k, needs_space=True))
    spatial = on_space(system)
    first = build.start(start or ("uniform" if spatial else None), scale, system, spec)
    check_heeded(spec)
    reduction = given(order=spec.aggregation_order, average=spec.average)
    reduced = la.aggregate(system, **reduction)
    names = None if totals is None else [name.strip() for name in totals.split(",")]
    if names and len(names) != len(reduced.names):
        raise InputError(f"--totals needs a name for each of: {', '.join(reduced.names)}.")
    if latex and not output.json:
        if output.out or output.plot:
            raise InputError("--latex prints the equations alone. Leave out --out and --plot.")
        return Report({}, [reduced.equations(names=names).latex()])

    speed = system.speed or ""
    options = reduction | given(seed=seed, duration=duration)
    compare = lambda values: la.compare(system, first, generations, **{speed: values}, **options)
    largest_k = min(LARGEST_K, int(MOST_WORK / spatial.work(1)) + 1) if spatial else LARGEST_K
    trust = speed and find_trust(compare, speed, tolerance, largest_k)
    state = system.shared_start(reduced, first, seed)[0]
    return aggregate_report.report(reduced, system, state, trust or None, names)
