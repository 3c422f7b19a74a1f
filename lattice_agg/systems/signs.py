"""Densities that turn negative."""

import warnings

import numpy as np

from lattice_agg.base.types import DType

NOISE, FLOAT32_NOISE = 1e-10, 1e-5  # shares of a typical density, which rounding may cost


def noise_in(dtype: DType) -> float:
    return FLOAT32_NOISE if np.dtype(dtype) == np.float32 else NOISE


def warn_negative(what: str) -> None:
    warnings.warn(
        f"{what}, so the result does not describe a population. Check the model and the start. If "
        "its state may be negative, say so: signed=True for a system, or model.signed = True.",
        stacklevel=3,
    )
