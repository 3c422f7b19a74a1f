"""The Moran effect

Nearby cells share their weather. Without dispersal the populations are just as correlated as the
noise is (dashed), and dispersal adds to that. Bands are 95% intervals.
"""

import matplotlib.pyplot as plt
import numpy as np

import lattice_agg as la

local = la.models.build("noisy-gompertz", b=0.8)
figure, (field, curves) = plt.subplots(
    1, 2, figsize=(9, 3.6), width_ratios=(1, 1.3), layout="constrained"
)
for mobility in (0, 0.1, 1):
    system = la.Metapopulation(local, la.Lattice(30), mobility)
    run = la.simulate(system, "uniform", 600, snapshots=1)
    found = la.analysis.spatial_synchrony(run, edges=[1, 1.5, 2, *np.arange(2.5, 13)])
    label = f"mobility {mobility}" if mobility else "no dispersal"
    curves.plot(found.distance, found.correlation[0], "o-", ms=3, label=label)
    curves.fill_between(found.distance, found.low[0], found.high[0], alpha=0.2)
curves.plot(found.distance, found.noise, "k--", lw=1, label="the noise")
curves.set(xlabel="distance, in cells", ylabel="correlation of log density", xlim=(0, None))
curves.legend()
figure.colorbar(field.imshow(run.final[0]), label="density", shrink=0.8)
field.set(title=f"one generation, mobility {mobility}", xticks=[], yticks=[])
figure.savefig("noise.png", dpi=110)
