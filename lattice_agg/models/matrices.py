"""Stage-structured matrix models with fast movement (Auger et al. 2008)."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.kinds.matrix.system import SlowFastMatrix
from lattice_agg.models.entry import Entry

HABITATS = ("farmland", "wood", "lane", "hedgerow")


def two_patch_leslie(
    *,
    f11: float = 0.0,
    f12: float = 0.5,
    f21: float = 3.0,
    f22: float = 2.0,
    s1: float = 0.3,
    s2: float = 0.7,
    p1: float = 0.7,
    q1: float = 0.4,
    p2: float = 0.5,
    q2: float = 0.8,
    k: int = 10,
) -> SlowFastMatrix:
    """Age i in patch j has fertility f_ij. It leaves patch 1 with chance p_i, patch 2 with q_i."""
    slow = [[f11, 0, f21, 0], [0, f12, 0, f22], [s1, 0, 0, 0], [0, s2, 0, 0]]
    fast = block_diag(*([[1 - p, q], [p, 1 - q]] for p, q in ((p1, q1), (p2, q2))))
    return SlowFastMatrix(slow, fast, k, names=("n11", "n12", "n21", "n22"))


def beetle(
    *,
    shares: Sequence[float] = (0.8, 0.1, 0.05, 0.05),
    Fec: Sequence[float] = (0, 12, 12, 0),
    SL: Sequence[float] = (0, 0.5, 0.5, 0),
    SA: Sequence[float] = (0, 0.45, 0.45, 0.2),
    q: Sequence[float] = (0.4, 0.18, 0.18, 0.4),
    k: int = 12,
) -> SlowFastMatrix:
    """Larvae and two adult stages of Abax parallelepipedus in four habitats.

    Each argument has a value for farmland, wood, lane and hedgerow: their share of the land,
    fecundity, larval and adult survival, and the readiness of adults to leave.

    The defaults are illustrative. The source does not print its own, so these were chosen to
    match its two stated findings, and are no evidence for them.
    """
    values = {"shares": shares, "Fec": Fec, "SL": SL, "SA": SA, "q": q}
    for name, value in values.items():
        if finite(name, value, minimum=0).shape != (4,):
            raise InputError(f"{name} needs four numbers: {', '.join(HABITATS)}.")
    if abs(sum(shares) - 1) > 1e-9:
        raise InputError(f"The shares sum to {sum(shares):g}. They must sum to 1.")
    moves = np.outer(shares, q)
    moves += np.diag(1 - moves.sum(axis=0))
    none, adults = np.zeros((4, 4)), np.diag(SA)
    slow = np.block([[none, none, np.diag(Fec)], [np.diag(SL), none, none], [none, adults, adults]])
    names = [f"{stage} {habitat}" for stage in ("larva", "A1", "A2") for habitat in HABITATS]
    return SlowFastMatrix(slow, block_diag(np.eye(4), moves, moves), k, names=names)


def commuters(*, leaving: float = 0.5, resident: float = 0.4, k: int = 10) -> SlowFastMatrix:
    """Animals that swap between a roost and two feeding grounds at every fast step.

    In each step a share `leaving` quits the nursery. A share `resident` of those settles for good,
    and the rest join the roost. So the nursery is transient, and odd and even k differ.
    """
    if finite("Each of leaving and resident", [leaving, resident], minimum=0).max() > 1:
        raise InputError("leaving and resident are shares. Give each from 0 to 1.")
    fast = np.zeros((5, 5))
    fast[[0, 1, 4], 0] = 1 - leaving, leaving * (1 - resident), leaving * resident
    fast[[2, 3], 1] = 0.25, 0.75
    fast[1, [2, 3]] = fast[4, 4] = 1
    slow = np.diag([0.1, 0.9, 0.6, 0.3, 0.5])
    slow[0] = 0.1, 0.2, 1, 2, 0.4
    return SlowFastMatrix(slow, fast, k, names=("nursery", "roost", "marsh", "meadow", "resident"))


ENTRIES = (
    Entry(
        "two-patch-leslie",
        "matrix",
        two_patch_leslie,
        "Two ages on two patches",
        "Auger et al. 2008, Example 5",
        "published",
    ),
    Entry(
        "beetle",
        "matrix",
        beetle,
        "A ground beetle in four habitats: 12 variables become 4",
        "Auger et al. 2008, eq. 5.61-5.63",
        "illustrative",
    ),
    Entry(
        "commuters",
        "matrix",
        commuters,
        "Fast moves with a cycle and a transient state: odd and even k differ",
        "after Auger et al. 2008, section 5.3.1",
        "illustrative",
    ),
)
