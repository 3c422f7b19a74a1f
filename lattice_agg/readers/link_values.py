"""What the numbers on a network's links mean, and the weights that follow."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse

from lattice_agg.base import journal
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.readers import vocabulary
from lattice_agg.space.network import Network

MEANINGS = ("weights", "distances", "resistances")
FARTHEST = 28  # distance scales; beyond it a link is below 1e-12, and is dropped
PATCHES_SAMPLED = 100


def checked_scale(scale: float) -> float:
    if finite("The distance scale", scale) <= 0:
        raise InputError("The distance scale must be above 0, in the units of the distances.")
    return scale


def meaning_of(name: str) -> str | None:
    """From the name of a column."""
    key = vocabulary.word_key(name)
    if key.startswith(("inv", "weight", "prob", "conduct")) or key in vocabulary.WEIGHTS[:-3]:
        return "weights"
    if vocabulary.RESISTANCE.search(key):
        return "resistances"
    return "distances" if vocabulary.DISTANCE.search(key) else None


def settled_meaning(
    path: Path,
    named: str | None,
    given: str | None,
    scale: float | None,
    losses: bool,
    *,
    metric: bool = False,
) -> str:
    """`named` is what a header says, and `given` what the user does."""
    meaning = given or named or ("distances" if scale is not None else None)
    hinted = "resist" in path.name.lower() or "dist" in path.name.lower()
    if meaning is None and (metric or hinted):
        raise InputError(
            f"By {'its numbers' if metric else 'its name'}, {path} may hold distances or "
            f"resistances, not weights. Say which with --values {'|'.join(MEANINGS)}."
        )
    meaning = meaning or "weights"
    if losses and meaning != "weights":
        raise no_shares(path, meaning)
    if meaning == "distances" and scale is None:
        raise InputError(
            f"{path} holds distances. Give --distance-scale, for weights of exp(-distance / scale)."
        )
    if meaning != "distances" and scale is not None:
        raise InputError(
            f"{path} holds {meaning}, so --distance-scale would have no effect. Leave it out, or "
            "add --values distances."
        )
    return meaning


def as_weights(path: Path, values: np.ndarray, meaning: str, scale: float | None) -> np.ndarray:
    """Of links between different patches. NaN and Circuitscape's -1 stand for no link."""
    if meaning == "weights":
        return values
    linked = values >= 0
    if meaning == "distances":
        assert scale is not None
        journal.tell(path, f"weights are exp(-distance / {checked_scale(scale):g})")
        return np.where(linked, np.exp(-np.abs(values) / scale), 0)
    if (values == 0).any():
        raise InputError(f"{path} has a resistance of 0 between two patches. Merge them.")
    journal.tell(path, "weights are 1 / resistance")
    return np.where(linked, 1 / values, 0)


def is_metric(matrix: np.ndarray) -> bool:
    """Whether it behaves as distances do, which weights hardly ever do."""
    part = matrix[:PATCHES_SAMPLED, :PATCHES_SAMPLED]
    apart = part[~np.eye(len(part), dtype=bool)]
    if len(part) < 3 or part.diagonal().any() or not np.allclose(part, part.T):
        return False
    detours = (part[:, :, None] + part[None]).min(axis=1)
    return bool(0 < apart.min() < apart.max() > 1 and (part <= 1.02 * detours).all())


def warn_of_losses(path: Path, leaving: np.ndarray, arriving: np.ndarray) -> None:
    """From the sums of the weights out of and into each patch."""
    if np.allclose(arriving, 1, atol=1e-3) and not np.allclose(leaving, 1, atol=0.01):
        warnings.warn(
            f"In {path} the links into each patch sum to 1, and those out of it do not. Rows are "
            "taken as sources: transpose the file if its columns are.",
            stacklevel=2,
        )
    elif leaving.max() <= 1.001 and (lossy := leaving[(leaving > 0) & (leaving < 0.99)]).size:
        warnings.warn(
            f"If {path} holds the shares that settle, up to {1 - lossy.min():.0%} of a patch's "
            "emigrants are lost. Each patch's links are scaled to sum to 1, so none are lost here. "
            "To let them die, add --losses (losses=True).",
            stacklevel=2,
        )


def no_shares(path: Path, held: str) -> InputError:
    return InputError(
        f"--losses needs the share of emigrants that arrives by each link, but {path} is read as "
        f"{held}. Leave it out, or give a matrix or an edge list of those shares."
    )


def network_of(
    path: Path,
    weights: np.ndarray | scipy.sparse.sparray,
    names: Sequence[str] | None,
    losses: bool,
) -> Network:
    try:
        network = Network(weights, names=names, losses=losses)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if losses:
        lost = network.lost
        told = (
            f"kept as given, so {100 * lost.min():.4g}% to {100 * lost.max():.4g}% of emigrants die"
        )
        unlinked = int((lost == 1).sum())
        journal.tell(
            path, told + f" (all, from {unlinked} patch(es) with no link out)" * (unlinked > 0)
        )
    return network
