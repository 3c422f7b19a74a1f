"""When a member counts as extinct, exploded, synchronised or persistent."""

import dataclasses
import enum
import warnings

import numpy as np

from lattice_agg.base.checks import finite, one_of, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.systems.spatial import SpatialSystem

USE_COMPARE = (
    "Use the criterion 'extinction', or `compare` to measure the aggregated model's error."
)


class Outcome(enum.IntEnum):
    """The codes are part of the file format."""

    PERSISTENT = 0
    EXTINCT = 1
    EXPLODED = 2
    SYNCHRONISED = 3
    NEGATIVE = 4


UNDECIDED = -1
OUTCOME_NAMES = np.array([outcome.name.lower() for outcome in Outcome])


@dataclasses.dataclass(frozen=True)
class Criterion:
    """The tests that decide when a member of a threshold study has lost its pattern.

    A member is persistent if no test has decided it by the horizon.

    Args:
        kind: "extinction" tests for extinction and explosion; "synchrony" for synchrony too.
            By default what suits a catalogue model, and "extinction" for any other.
            A signed model has no extinction, and takes "synchrony".
        extinct_below: a member is extinct once any one species' mean density is below this.
        exploded_above: it has exploded once one is above this, or a density is not finite.
        synchrony_below: cells are in step while the sum over species of
            spatial variance / mean^2 is below this.
        synchrony_generations: it is synchronised once they are so this many generations in a row.

    Example:
        >>> import lattice_agg as la
        >>> system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(10))
        >>> strict = la.Criterion("extinction", extinct_below=1e-6)
        >>> found = la.estimate_threshold(system, 8, k=20, generations=200, criterion=strict)
        >>> found.curve[0].extinct
        8
    """

    kind: str | None = None
    _: dataclasses.KW_ONLY
    extinct_below: float = 1e-30
    exploded_above: float = 1e30
    synchrony_below: float = 1e-4
    synchrony_generations: int = 50

    def __post_init__(self) -> None:
        if self.kind is not None:
            one_of("criterion", self.kind, ("extinction", "synchrony"))
        for name in ("extinct_below", "exploded_above", "synchrony_below"):
            if finite(name, getattr(self, name), minimum=0) == 0:
                raise InputError(f"{name} must be above 0, or the test could never be met.")
        if self.extinct_below >= self.exploded_above:
            raise InputError("extinct_below must be less than exploded_above.")
        whole_number("synchrony_generations", self.synchrony_generations)


def criterion_for(system: SpatialSystem, given: Criterion | str | None, dtype: str) -> Criterion:
    """The criterion with its kind filled in, once it is known to make sense for the system."""
    criterion = given if isinstance(given, Criterion) else Criterion(given)
    suited = "synchrony" if system.signed else getattr(system.local, "criterion", "extinction")
    never_uniform = system.random and system.why_never_uniform()
    if suited == "synchrony" and criterion.kind is None and never_uniform and not system.signed:
        suited = "extinction"
        warnings.warn(
            f"Synchrony cannot be tested: {never_uniform}. Only extinction is, so if this model "
            "never dies out, the search runs to its limit and finds no threshold.",
            stacklevel=5,
        )
    if (kind := criterion.kind or suited) == "extinction" and system.signed:
        raise InputError("A signed state cannot die out. Use the criterion 'synchrony'.")
    limits = np.finfo(dtype)
    if criterion.extinct_below < float(limits.tiny) or criterion.exploded_above > float(limits.max):
        raise InputError(
            f"{dtype} holds densities from {limits.tiny:.0e} to {limits.max:.0e}. "
            "Keep extinct_below and exploded_above within that range."
        )
    if kind == "synchrony" and (reason := system.why_never_uniform()):
        raise InputError(f"Synchrony cannot be tested: {reason}. {USE_COMPARE}")
    return dataclasses.replace(criterion, kind=kind)
