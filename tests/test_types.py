"""What a user's editor and mypy see."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import lattice_agg as la

PACKAGE = Path(la.__file__).parent
USER = """
import jax, jax.numpy as jnp, numpy as np
import lattice_agg as la

def ricker(state: jax.Array, r: float = 1.5) -> jax.Array:
    return state * jnp.exp(r * (1 - state))

local = la.models.LogisticNicholsonBailey(r=2, K=la.PerCell(np.ones((9, 9))))
system = la.Metapopulation(local, la.Lattice(9, boundary="periodic"), (1, 0.5), k=2)
run = la.simulate(system.with_k(3), lambda rng: rng.random((2, 9, 9)), 5, progress=True)
totals: np.ndarray = la.aggregate(system)(run.totals[-1])
result = la.estimate_threshold(system, 10, start=la.Start("uniform"), k=range(1, 4), out="a.nc")
k: int | None = result.k_tilde_any_start
la.plot.draw(result.replay(snapshots=2), "run.png")
ode = la.SlowFastODE(fast=[[-1, 1], [1, -1]], slow=ricker, state=[1, 1], names="ab")
gap = la.aggregate(la.with_parameters(ode, r=2.0), order=1).spectral_gap()
rate: float = la.aggregate(la.SlowFastMatrix(slow=np.eye(2), fast=np.eye(2))).growth_rate()
stable: bool = la.stability(ricker, box=[(0, 5)]).equilibria[0].stable
la.analysis.orbit_diagram(la.models.build("age-ricker"), "alpha", [0.1, 0.2])
la.compare(ode, eps=[0.1, 0.01], duration=3).save("comparison.nc")
la.Metapopulation(ricker, la.Network.ring(4))(np.ones((1, 4)))
la.simulat(system)  # wrong
la.Lattice(9, boundry="periodic")  # wrong
result.k_tlde  # wrong
la.aggregate(system).expnd(totals)  # wrong
la.models.NicholsonBailey(lamb=2)  # wrong
la.estimate_threshold(system, members="many")  # wrong
"""


@pytest.mark.slow
def test_mypy_flags_a_users_mistakes_and_nothing_else(tmp_path):
    (script := tmp_path / "user.py").write_text(USER)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    report = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True).stdout
    flagged = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    wrong = {number for number, line in enumerate(USER.splitlines(), 1) if "# wrong" in line}
    assert flagged == wrong, report


def test_editors_see_each_name_where_it_is_loaded_from():
    tree = ast.parse((PACKAGE / "__init__.py").read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    seen = {alias.name: node.module for node in imports for alias in node.names}
    assert sorted(seen.keys() - {"TYPE_CHECKING"}) == sorted(la.__all__)
    for name in la.__all__:
        assert getattr(la, name) is getattr(importlib.import_module(seen[name]), name)
