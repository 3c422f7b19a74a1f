"""A spiral wave

In one cell, Nicholson-Bailey hosts and parasitoids always die out. On 50x50 cells they last:
a wave of hosts turns as a spiral, and the parasitoids follow just behind.
"""

import numpy as np
from matplotlib import colormaps
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

import lattice_agg as la

system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(50), k=3)
run = la.simulate(system, "spiral", 320, snapshots=1)
frames = run.snapshots[-21:]

figure = Figure(figsize=(6, 3.3))
figure.subplots_adjust(left=0.01, right=0.99, bottom=0.01, top=0.91, wspace=0.03)
images = []
for index, axes in enumerate(figure.subplots(1, 2)):
    top = np.quantile(frames[:, index], 0.995)
    colours = colormaps[("viridis", "magma")[index]].resampled(20)  # few, for a small file
    images.append(axes.imshow(frames[0, index], colours, vmin=0, vmax=top, interpolation="nearest"))
    axes.set(title=run.species[index], xticks=[], yticks=[])


def show(frame):
    for image, field in zip(images, frame, strict=True):
        image.set_data(field)


FuncAnimation(figure, show, frames).save("spiral_waves.gif", writer="pillow", fps=7, dpi=80)
