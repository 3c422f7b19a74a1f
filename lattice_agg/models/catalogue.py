"""The catalogue, by name."""

import inspect
from typing import Any

from lattice_agg.base.checks import one_of
from lattice_agg.base.types import ArrayLike
from lattice_agg.models import (
    age_classes,
    ageing,
    chance,
    emergence,
    hawk_dove,
    jumping,
    matrices,
    may,
    movers,
    nicholson_bailey,
    parasitoid_chain,
    plankton,
    predator_prey,
    reserve,
    three_site,
    two_patch,
)
from lattice_agg.models.entry import Entry
from lattice_agg.systems.parameters import PerCell

FAMILIES = (
    nicholson_bailey,
    may,
    age_classes,
    chance,
    movers,
    reserve,
    predator_prey,
    matrices,
    parasitoid_chain,
    emergence,
    two_patch,
    hawk_dove,
    three_site,
    jumping,
    plankton,
    ageing,
)
CATALOGUE: dict[str, Entry] = {entry.name: entry for file in FAMILIES for entry in file.ENTRIES}


def defaults(entry: Entry) -> dict[str, Any]:
    return {name: arg.default for name, arg in inspect.signature(entry.build).parameters.items()}


def build(name: str, /, **values: ArrayLike | PerCell | str) -> Any:  # noqa: ANN401 (the name decides)
    """Build a model of the catalogue, with some of its parameters changed.

    Args:
        name: as `lattice-agg models` lists it.
        **values: parameters by name: numbers, lists or `PerCell` maps. The others keep the
            defaults that `lattice-agg models NAME` prints.

    Returns:
        A local model, to put in a `Metapopulation`, or a whole system, as the entry's kind says.

    Example:
        >>> import lattice_agg as la
        >>> model = la.models.build("nicholson-bailey", lam=3)
        >>> model.lam, model.a, model.species
        (3.0, 0.2, ('hosts', 'parasitoids'))
    """
    entry = CATALOGUE[one_of("model", name, CATALOGUE)]
    for parameter in values:
        one_of("parameter", parameter, defaults(entry))
    return entry.build(**values)
