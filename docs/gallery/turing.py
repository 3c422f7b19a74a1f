"""Turing spots

One cell of prey and predators is stable. When the predators move 50 times faster than their prey,
a disturbance of 1% grows into standing spots.
"""

from matplotlib.figure import Figure

import lattice_agg as la

system = la.Metapopulation(la.models.build("rosenzweig-macarthur"), la.Lattice(80), eps=0.025)
run = la.simulate(system, "near-equilibrium", times=[0, 25, 120], snapshots=1, tolerance=1e-4)

figure = Figure(figsize=(11, 3.4), layout="constrained")
for axes, frame, species in zip(figure.subplots(1, 3), (1, 2, 2), (0, 0, 1), strict=True):
    image = axes.imshow(run.snapshots[frame, species], ("viridis", "magma")[species])
    axes.set(title=f"{run.species[species]} at time {run.times[frame]:g}", xticks=[], yticks=[])
    figure.colorbar(image, shrink=0.9)
figure.savefig("turing.png", dpi=100)
