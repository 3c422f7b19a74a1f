"""Where a search for equilibria begins."""

import itertools
from collections.abc import Iterator

import numpy as np

from lattice_agg.systems.dynamics import Dynamics

DECADES = 3  # either side of a typical state
FAR_DECADES = 12  # either side of 1, if no typical state is known
FEW_UNITS = 8


def near_guesses(
    dynamics: Dynamics, box: np.ndarray | None, scale: np.ndarray, count: int
) -> Iterator[np.ndarray]:
    from scipy.stats import qmc

    points = qmc.Halton(dynamics.size + 1, rng=0).random(count * (1 if box is None else 4))
    if box is not None:
        yield from box[:, 0] + scale * points[:, 1:]
        return
    yield from (dynamics.typical, 0 * scale)
    signs = np.random.default_rng(0)
    groups = dynamics.model.vanishing_groups()
    faces = [group == 0 for group in groups] + [group != 0 for group in groups]
    for number, (point, face) in enumerate(zip(points, itertools.cycle(faces), strict=False)):
        spread = DECADES * (number + 1) / len(points)
        shifts = (2 * point[0] - 1) + (2 * point[1:] - 1) * (1 if dynamics.size <= 3 else 0.3)
        guess = scale * 10 ** (spread * shifts)
        yield guess
        if dynamics.model.is_signed:
            yield guess * signs.choice([-1, 1], dynamics.size)
        if number < count // 2:
            yield guess * face
        elif scale.max() > 10 * scale.min():  # one infective among a million is not typical
            yield guess * scale.max() / scale


def far_guesses(size: int, count: int) -> np.ndarray:
    """All variables in one unit, and for a few variables each in its own."""
    decades = np.linspace(-FAR_DECADES, FAR_DECADES, count if size <= FEW_UNITS else count // 8)
    own = np.random.default_rng(0).uniform(-1, 1, (len(decades), size)) * FAR_DECADES / 2
    own[::2] = decades[::2, None]
    return 10 ** (own if size <= FEW_UNITS else np.outer(decades, np.ones(size)))
