"""Faster dispersal, wider spirals

Hosts on 50x50 cells, with k dispersal steps in each generation. The spiral widens as k grows. Once
it no longer fits, the lattice acts as one cell.
"""

from matplotlib.figure import Figure

import lattice_agg as la

figure = Figure(figsize=(10, 2.6), layout="constrained")
for k, axes in enumerate(figure.subplots(1, 4), start=1):
    system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(50), k=k)
    image = axes.imshow(la.simulate(system, "spiral", 300).final[0], vmin=0, vmax=200)
    axes.set(title=f"k = {k}", xticks=[], yticks=[])
figure.colorbar(image, label="hosts", extend="max")
figure.savefig("spirals.png", dpi=100)
