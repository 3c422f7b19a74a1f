"""Whether an eigenvalue grows."""

import numpy as np

NEUTRAL = 1e-9  # of an eigenvalue's modulus
ROUNDING = 1e-13  # of the largest modulus


def trends(eigenvalues: np.ndarray, continuous: bool, doubt: float = 0) -> np.ndarray:
    """Per eigenvalue 1 if it grows, -1 if it decays and 0 if that is open, in any unit of time."""
    sizes = np.abs(eigenvalues)
    growth = eigenvalues.real if continuous else sizes - 1
    margin = NEUTRAL * sizes + ROUNDING * sizes.max(axis=-1, keepdims=True)
    return np.sign(growth) * (np.abs(growth) > margin + doubt)
