"""A habitat map

An island with a lake, richer towards the east. With slow dispersal the population follows the map.
With fast dispersal it evens out, and the aggregated model needs only its total.
"""

import numpy as np
from matplotlib.figure import Figure

import lattice_agg as la


def beverton_holt(n, r=1.3, K=10.0):
    return r * n / (1 + (r - 1) * n / K)


y, x = np.mgrid[-1:1:30j, -1:1:40j]
island = np.hypot(x, y) < 0.85 + 0.12 * np.cos(5 * np.arctan2(y, x))
habitat = island & (np.hypot(x + 0.2, y) > 0.25)
capacity = 14 + 6 * x + 3 * np.sin(7 * x) * np.cos(6 * y)

local = la.with_parameters(beverton_holt, K=la.PerCell(capacity))
maps = {"carrying capacity, K": capacity}
for k in (1, 100):
    system = la.Metapopulation(local, la.Lattice(habitat.shape, habitat=habitat), k=k)
    maps[f"density, k = {k}"] = la.simulate(system, 5.0 * habitat[None], 60).final[0]

figure = Figure(figsize=(10, 2.7), layout="constrained")
for axes, (title, values) in zip(figure.subplots(1, 3), maps.items(), strict=True):
    image = axes.imshow(np.where(habitat, values, np.nan), vmin=6, vmax=22)
    axes.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, label="per cell")
figure.savefig("habitat.png", dpi=100)
