"""The user's kernel B(s): its values, its pieces, and what `max_delay` cuts off."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError, one_line
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.delay.pieces import Pieces, fitted, gauss

Kernel: TypeAlias = Callable[..., ArrayLike]

NEGLIGIBLE = 1e-6  # share of an entry's mass
LOOK_AHEAD = 4.0  # times max_delay
BATCH = 1024  # one length, so that JAX compiles once


def checked_max_delay(max_delay: object) -> float:
    if not isinstance(max_delay, int | float | np.number) or not 0 < max_delay < np.inf:
        raise InputError(
            "A kernel needs max_delay, finite and above 0: a delay beyond which it is negligible."
        )
    return float(max_delay)


@driver
def sampled(kernel: Kernel, delays: np.ndarray, size: int) -> np.ndarray:
    """(delays, size * size). The values need not be finite."""
    batches = np.resize(delays, (-(-len(delays) // BATCH), BATCH))
    try:
        try:
            at_once = jax.vmap(lambda delay: jnp.asarray(kernel(delay)))
            values = np.concatenate([at_once(batch) for batch in batches])[: len(delays)]
        except Exception:  # written in plain Python or NumPy
            with np.errstate(all="ignore"):
                values = np.array([np.asarray(kernel(float(delay))) for delay in delays])
    except Exception as error:
        raise InputError(
            f"kernel raised {one_line(error)}. It must give a matrix for each delay."
        ) from error
    if values.shape[1:] != (size, size) and not values[0].size == size == 1:
        raise InputError(f"kernel(s) has shape {values.shape[1:]}. Give {size} by {size} numbers.")
    if values.dtype.kind not in "biuf":
        raise InputError("kernel(s) must give real numbers.")
    return values.reshape(len(delays), -1).astype(float)


def pieces_of(kernel: Kernel, max_delay: float, size: int) -> Pieces:
    def sample(delays: np.ndarray) -> np.ndarray:
        values = sampled(kernel, delays, size)
        for delay in delays[~np.isfinite(values).all(axis=1)]:
            raise InputError(f"kernel(s) must be finite, but is not at s = {delay:.6g}.")
        return values

    return fitted("kernel", sample, max_delay)


def share_cut_off(kernel: Kernel, pieces: Pieces, max_delay: float, rate: float = 0.0) -> float:
    """The largest share of any entry of the integral of |B(s)| exp(-rate s) beyond `max_delay`.

    It is 0 for a kernel that is not defined there, as a table may not be.
    """
    size = round(pieces.series.shape[-1] ** 0.5)
    (inner, weights), parts = gauss(pieces.edges), []
    parts.append((inner, weights, pieces(inner)))
    # The panels crowd towards max_delay, so that a short overhang is seen too.
    outer, weights = gauss(max_delay * (1 + (LOOK_AHEAD - 1) * np.linspace(0, 1, 129) ** 3))
    try:
        parts.append((outer, weights, np.nan_to_num(sampled(kernel, outer, size), posinf=0)))
    except InputError:
        return 0.0
    with np.errstate(divide="ignore"):
        logs = [np.log(w[:, None] * np.abs(values)) - rate * s[:, None] for s, w, values in parts]
    kept, lost = (np.logaddexp.reduce(part) for part in logs)
    there = np.isfinite(lost)
    return float(np.exp(lost[there] - np.logaddexp(kept, lost)[there]).max(initial=0))


def check_kernel(kernel: Kernel, max_delay: float, size: int) -> None:
    pieces = pieces_of(kernel, max_delay, size)
    if (share := share_cut_off(kernel, pieces, max_delay)) > NEGLIGIBLE:
        warnings.warn(
            f"max_delay = {max_delay:g} cuts off at least {100 * share:.2g}% of the mass of an "
            "entry of the kernel. Raise max_delay or, if the cut is meant, let the kernel give 0 "
            "beyond it.",
            stacklevel=4,
        )
    elif not pieces.series.any():
        warnings.warn(
            f"The kernel is 0 at every delay that was tried, about {max_delay / 4000:.2g} apart. "
            "If it has a narrower pulse, lower max_delay, or give the pulse as a point delay.",
            stacklevel=4,
        )
