"""Dispersal as a convolution."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.precision import HIGHEST
from lattice_agg.space.dispersal import Rates, Stepwise


class Conv(Stepwise):
    """With a drift, each direction is an input channel, scaled by its accepted share."""

    filters: np.ndarray  # (channels, height, width), flipped so as to gather from the sources
    accepted: np.ndarray | None  # (channels, rows, columns), or None without a drift
    periodic: bool = eqx.field(static=True)
    # In float32, cuDNN may pick FFT or Winograd, whose rounding seeds empty cells.
    in_float64: bool = eqx.field(static=True, default=False)

    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        move, stay = rates
        leaving = cells[None]
        if self.accepted is not None:
            leaving = leaving * jnp.asarray(self.accepted, cells.dtype)
        margins = [(side // 2, side // 2) for side in self.filters.shape[1:]]
        if self.periodic:
            leaving = jnp.pad(leaving, [(0, 0), *margins], mode="wrap")
        leaving = leaving.astype(np.float64 if self.in_float64 else cells.dtype)
        arriving = lax.conv_general_dilated(
            leaving[None],
            jnp.asarray(self.filters, leaving.dtype)[None],
            window_strides=(1, 1),
            padding="VALID" if self.periodic else margins,
            precision=HIGHEST,
        )[0, 0].astype(cells.dtype)
        return jnp.where(self.valid, move * arriving + stay * cells, 0)
