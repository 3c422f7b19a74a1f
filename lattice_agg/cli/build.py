"""From the options to a model, a space and a start."""

import dataclasses
from pathlib import Path
from typing import Any, cast

import numpy as np

import lattice_agg as la
from lattice_agg.base import journal
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.base.types import PathLike
from lattice_agg.cli import parse
from lattice_agg.cli.options import Reading, Spec, given, only_with
from lattice_agg.kinds.metapopulation.starts import PATTERNS
from lattice_agg.kinds.plain import Model, needs_fast_process, on_space, whole
from lattice_agg.readers.landscape import Landscape
from lattice_agg.readers.model_file import is_model_file, load_model
from lattice_agg.readers.network_file import Links
from lattice_agg.readers.npy import read_array
from lattice_agg.readers.patches import per_patch
from lattice_agg.readers.source import Source
from lattice_agg.readers.state_file import read_state
from lattice_agg.readers.table import read_table
from lattice_agg.space.base import Space
from lattice_agg.space.lattice import Lattice
from lattice_agg.space.network import Network
from lattice_agg.systems.parameters import PerCell, parameters, parametrised

Value = float | list[float] | PerCell
DEFAULT_SIZE = 30
SPATIAL_OPTIONS = (
    *("size", "landscape", "network", "boundary", "kernel", "drift", "mobility", "step_order"),
    *("names", "noise", "noise_scale", "individuals", "solitary"),
)


def system(
    spec: Spec, k: int | None = None, *, needs_space: bool = False, aggregated: bool | None = None
) -> Model:
    """A whole system, or the local model alone if no space is given or needed.

    `aggregated` is the flag of that name; None if the command does its own aggregating.
    """
    only_with(
        "--landscape",
        spec.landscape,
        habitat_above=spec.habitat_above,
        habitat_classes=spec.habitat_classes,
    )
    only_with(
        "--network",
        spec.network,
        **link_options(spec),
    )
    if spec.aggregation_order and aggregated is False:
        raise InputError("--aggregation-order is for the aggregated model. Add --aggregated.")
    if spec.average and aggregated is False:
        raise InputError("--average is for the aggregated model. Add --aggregated.")
    spaces = [_space(own, needs_space) for own in _per_kernel(spec)]
    values = {
        name: _value(name, text, spec, spaces[0])
        for name, text in parse.assignments("--set", spec.set).items()
    }
    model, mobility = _model_and_mobility(spec, values)
    spatial = given(**{name.replace("_", "-"): getattr(spec, name) for name in SPATIAL_OPTIONS})
    speed = given(k=k, eps=None if spec.eps is None else parse.number("--eps", spec.eps))
    if (own := whole(model)) is not None:
        if spatial:
            raise InputError(
                f"{spec.model} is a whole system, so --{next(iter(spatial))} does not apply. "
                "Leave it out."
            )
        for name in speed.keys() - {own.speed}:
            remedy = f"Its speed is set by --{own.speed}." if own.speed else "Leave it out."
            raise InputError(f"{spec.model} has no {name}. {remedy}")
        if spec.continuous and not own.continuous:
            raise InputError(f"{spec.model} is in discrete time. Leave out --continuous.")
        model = la.with_parameters(model, **speed) if speed else model
    elif spaces[0] is not None:
        model = la.Metapopulation(
            model, cast(list[Space], spaces), **speed, **_variations(spec, model, mobility)
        )
    elif spatial or speed:
        raise InputError(
            f"--{next(iter(spatial | speed))} needs a space. Add --size, --landscape or --network."
        )
    return (
        la.aggregate(needs_fast_process(model), spec.aggregation_order or 0, average=spec.average)
        if aggregated
        else model
    )


def start(
    text: str | None, scale: str | None, model: Model, spec: Spec
) -> la.Start | list[float] | np.ndarray | None:
    """For a metapopulation a `Start` or an array, and otherwise a list of numbers or None."""
    if (spatial := on_space(model)) is None:
        return None if text is None else parse.numbers("--start", text)
    if text is not None and parse.is_numbers(text):
        raise InputError("On a space, --start needs a name such as uniform, or a file.")
    if text is None or text in PATTERNS or "." not in text:
        return la.Start(text or "point", None if scale is None else parse.numbers("--scale", scale))
    only_with("a random start", False, scale=scale)
    return read_state(text, spatial, columns(spec), spec.nodata, **spec.dialect)


def columns(spec: Spec) -> list[str] | None:
    return spec.columns.split(",") if spec.columns else None


def link_options(reading: Reading) -> dict[str, Any]:
    return {name: getattr(reading, name) for name in Links._fields}


def read_map(path: PathLike, reading: Reading) -> Landscape:
    return la.read_landscape(path, nodata=reading.nodata, **reading.dialect)


def habitat(landscape: Landscape, reading: Reading) -> Lattice:
    listed = reading.habitat_classes
    classes = None if listed is None else parse.numbers("--habitat-classes", listed)
    return landscape.lattice(
        above=reading.habitat_above, classes=classes, **lattice_options(reading)
    )


def lattice_options(reading: Reading) -> dict[str, Any]:
    kernel: Any = reading.kernel
    if kernel is not None:
        kernel = int(kernel) if kernel.isdecimal() else read_map(kernel, reading).values
    return given(boundary=reading.boundary, kernel=kernel)


def _per_kernel(spec: Spec) -> list[Spec]:
    if spec.kernel is None or Path(spec.kernel).expanduser().exists():
        return [spec]
    return [dataclasses.replace(spec, kernel=kernel.strip()) for kernel in spec.kernel.split(",")]


def _variations(spec: Spec, local: Model, mobility: object) -> dict[str, Any]:
    """The arguments of a `Metapopulation` that the user gave."""
    for_all = lambda values: values[0] if len(values) == 1 else values
    noise, own = None, getattr(local, "noise", None)
    only_with("--noise", spec.noise or own, noise_scale=spec.noise_scale)
    if given(sd=spec.noise, scale=spec.noise_scale):
        own = own or la.Noise(0)
        sd = own.sd if spec.noise is None else for_all(parse.numbers("--noise", spec.noise))
        noise = la.Noise(sd, own.scale if spec.noise_scale is None else spec.noise_scale)
    return given(
        mobility=mobility,
        order=spec.step_order,
        names=None if spec.names is None else [name.strip() for name in spec.names.split(",")],
        noise=noise,
        individuals="solitary" if spec.solitary else spec.individuals,
        continuous=spec.continuous,
    )


def _space(spec: Spec, needed: bool) -> Space | None:
    if len(chosen := given(size=spec.size, landscape=spec.landscape, network=spec.network)) > 1:
        raise InputError(f"Give only one of --{' and --'.join(chosen)}.")
    if spec.network is not None:
        if unused := given(boundary=spec.boundary, kernel=spec.kernel, drift=spec.drift):
            raise InputError(
                f"--{next(iter(unused))} is for a lattice, not a network. Leave it out."
            )
        shape, _, patches = spec.network.partition(":")
        if shape in ("ring", "chain") and patches:
            only_with("a network file", False, **link_options(spec))
            return getattr(Network, shape)(parse.number("--network", patches))
        return la.read_network(spec.network, **link_options(spec), **spec.dialect)
    if not chosen and not needed:
        return None
    options = lattice_options(spec)
    if spec.landscape is None:
        lattice = Lattice(DEFAULT_SIZE if spec.size is None else parse.size(spec.size), **options)
    else:
        lattice = habitat(read_map(spec.landscape, spec), spec)
    if spec.drift is None:
        return lattice
    drift = read_map(spec.drift, spec).per_cell(lattice).values
    return Lattice(
        lattice.shape,
        habitat=lattice.habitat,
        drift=drift,
        georeference=lattice.georeference,
        **options,
    )


def _model_and_mobility(spec: Spec, values: dict[str, Value]) -> tuple[Model, object]:
    """A mobility function takes the values that it has keywords for, and may share them."""
    if spec.mobility is None:
        return _model(spec, values), None
    if not is_model_file(spec.mobility):
        shares = parse.numbers("--mobility", spec.mobility)
        return _model(spec, values), shares[0] if len(shares) == 1 else shares
    leaving = parametrised(load_model(spec.mobility))
    own = {name: value for name, value in values.items() if name in parameters(leaving)}
    rest = {name: value for name, value in values.items() if name not in own}
    model = _model(spec, rest)
    shared = {name: value for name, value in own.items() if name in parameters(model)}
    return _model(spec, rest | shared) if shared else model, la.with_parameters(leaving, **own)


def _model(spec: Spec, values: dict[str, Value]) -> Model:
    if not is_model_file(spec.model):
        try:
            return la.models.build(spec.model, **values)
        except la.LatticeAggError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{spec.model} cannot take these values ({one_line(error)}). "
                f"See 'lattice-agg models {spec.model}'."
            ) from error
    model = load_model(spec.model)
    if whole(model) is None:
        model = parametrised(model)
    return la.with_parameters(model, **values)


def _value(name: str, text: str, spec: Spec, space: Space | None) -> Value:
    if not text.startswith("@"):
        values = parse.numbers(f"--set {name}", text)
        finite(f"Parameter {name}", values)
        return values[0] if len(values) == 1 else values
    if space is None:
        raise InputError(f"--set {name}=@FILE needs a space. Add --size, --landscape or --network.")
    whole_name = Path(text[1:]).expanduser().exists() or ":" not in text[3:]
    path, choice = (text[1:], "") if whole_name else text[1:].rpartition(":")[::2]
    if isinstance(space, Lattice):
        layer = read_map(path, spec)
        journal.tell(layer.path, f"gives {name}" + f" by class, {choice}" * bool(choice))
        if not choice:
            return layer.per_cell(space)
        pairs = parse.assignments(f"--set {name}=@FILE:", choice.split(","))
        number = lambda word: parse.numbers(f"--set {name}", word)[0]
        return layer.per_class(
            space, {number(kind): number(value) for kind, value in pairs.items()}
        )
    assert isinstance(space, Network)
    if (source := Source.of(path, **spec.dialect)).format == "npy":
        only_with("a table", False, **{"set NAME=@FILE:COLUMN": choice or None})
        return la.PerCell(read_array(source).astype(float))
    table = read_table(source).titled()
    column = 0 if table.width == 1 and not table.header else table.column(choice or name)
    journal.tell(table.path, f"{name} from {table.title(column)}")
    return la.PerCell(per_patch(table, [column], space)[0])
