"""Where a better habitat pays most.

A population spreads from one corner of a reserve with a wall across it. One call of `jax.grad`
gives the effect of every cell's growth rate on the total after 40 generations.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import lattice_agg as la


def beverton_holt(n, r=1.6):
    return r * n / (1 + (r - 1) * n / 10)


habitat = np.ones((20, 30), bool)
habitat[:, 10:12] = False
habitat[8:12, 10:12] = True
system = la.Metapopulation(beverton_holt, la.Lattice(habitat.shape, habitat=habitat), [0.6])
start = np.zeros((1, *habitat.shape))
start[0, 3, 3] = 5


def total(r):
    return la.simulate(la.with_parameters(system, r=la.PerCell(r)), start, 40).totals[-1, 0]


with jax.enable_x64(True):
    effect = np.asarray(jax.grad(total)(jnp.full(habitat.shape, 1.6)))

maps = {
    "density after 40 generations": (la.simulate(system, start, 40).final[0], "viridis"),
    "d total / d growth rate of the cell": (effect, "magma"),
}
figure, panels = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
for axes, (title, (values, colours)) in zip(panels, maps.items(), strict=True):
    figure.colorbar(axes.imshow(np.where(habitat, values, np.nan), colours), shrink=0.9)
    axes.plot(3, 3, "*", color="white", markeredgecolor="black", markersize=13)
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("sensitivity.png")
