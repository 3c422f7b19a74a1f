"""Aggregation in a reserve that leaks

Survivors of dispersal lie along its leading mode. The aggregated model follows the complete one
better as k grows, but more fish are lost too: beyond k = 81 the reserve cannot keep its stock.
This start is symmetric and misses the second mode, so its error falls faster than the ratio.
"""

import matplotlib.pyplot as plt
import numpy as np

import lattice_agg as la

reserve = la.models.build("leaky-reserve")
reduced = la.aggregate(reserve)
ks = np.array([2, 10, 20, 40, 60, 90])
result = la.compare(reserve, "point", 20, k=ks)

figure, (mode, runs, errors) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
figure.colorbar(mode.imshow(reduced.expand([1.0])[0]), shrink=0.8)
mode.set(title="Share of the survivors", xticks=[], yticks=[])
for index in (0, 3, 4, 5):
    runs.plot(result.complete[index], ".", color=f"C{index}")
    runs.plot(result.aggregated[index], color=f"C{index}", label=f"k = {ks[index]}")
runs.set(title="Complete (dots) and aggregated", xlabel="generation", ylabel="fish")
runs.legend(loc="lower right", bbox_to_anchor=(1, 0.06), ncols=2, fontsize="small")
errors.semilogy(ks, result.relative_error, "ko", label="relative error")
errors.semilogy(ks, (1 - reduced.spectral_gap()) ** ks, label=r"$(\lambda_2/\lambda_1)^k$")
errors.semilogy(ks, (1 - reduced.loss_per_step) ** ks, label=r"survival, $\lambda_1^k$")
errors.set(xlabel="k")
errors.legend()
figure.savefig("leading_mode.png", dpi=100)
