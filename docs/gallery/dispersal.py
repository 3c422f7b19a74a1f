"""Four kinds of dispersal

Parasitoids that seek hosts gather where those are. A wider kernel widens the waves. Larvae that
drift downstream fill the lower reefs. Hosts that never move cycle where their habitat is
rich, and rest where it is poor.
"""

import matplotlib.pyplot as plt
import numpy as np

import lattice_agg as la

figure, axes = plt.subplots(1, 4, figsize=(12, 3.2), layout="constrained")


def show(axis, field, title):
    figure.colorbar(axis.imshow(field), shrink=0.7)
    axis.set(title=title, xticks=[], yticks=[])


rows, columns = np.indices((24, 24))
restless = 0.5 + 0.4 * np.sin(rows / 3) * np.cos(columns / 4)
leaving = lambda state, hosts=restless: (hosts, 1 / (1 + state[0] / 10))
seeking = la.aggregate(la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(24), leaving))
show(axes[0], seeking.expand([10_000.0, 2000.0])[1], "Host seeking: parasitoids")

flying = la.simulate(la.models.build("far-flying-parasitoids", size=100), "spiral", 60)
show(axes[1], np.log10(1 + flying.final[0]), "A kernel each: log10(1 + hosts)")

adults = la.simulate(la.models.build("settling-larvae"), np.ones((2, 12)), 200).final[0]
axes[2].bar(np.arange(1, 13), adults)
axes[2].set(title="Lost larvae: adults", xlabel="reef, going downstream")

capacity = la.PerCell(15 + 10 * (rows > columns))
sessile = la.Metapopulation(la.models.build("sessile-hosts", K=capacity), la.Lattice(24))
show(axes[3], la.simulate(sessile, "uniform", 500).final[0], "Immobile: hosts")
figure.savefig("dispersal.png", dpi=100)
