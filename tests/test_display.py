"""Short reprs, tables for notebooks, and the progress bar."""

from xml.etree import ElementTree

import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.models.catalogue import CATALOGUE

LOGISTIC = la.models.LogisticNicholsonBailey()
SMALL = la.Metapopulation(LOGISTIC, la.Lattice(3))


def cells(thing):
    assert len(repr(thing)) < 500 and repr(thing).startswith(type(thing).__name__)
    table = ElementTree.fromstring(thing._repr_html_())
    return [[cell.text for cell in row] for row in table.iter("tr")]


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_system_is_brief(name):
    assert cells(la.models.build(name))


def test_a_large_system_shows_what_tells_it_from_others():
    local = la.models.LogisticNicholsonBailey(K=np.full((90, 90), 50.0))
    system = la.Metapopulation(local, la.Lattice(90), k=7)
    assert "r=2.6, K=PerCell(values=<array 90x90>)" in repr(system) and ["k", "7"] in cells(system)
    assert ["names", "['hosts', 'parasitoids']"] in cells(la.aggregate(system))
    own = la.Metapopulation(lambda x, r=2.0: r * x, la.Network.ring(500))
    assert "<lambda>(r=2)" in repr(own) and ["patches", "500"] in cells(own.space)


@pytest.mark.medium
def test_results_and_their_parts_are_brief():
    found = la.stability(la.Metapopulation(LOGISTIC, la.Lattice(20)))
    point = found.equilibria[0]
    assert repr(point).startswith("Equilibrium(state=[23.1799, 6.97324], stable=False")
    assert cells(found)[1][1] == point.verdict and point.verdict in str(found)
    changes = la.bifurcation(LOGISTIC, "K", (35, 45))
    assert cells(changes)[1][:2] == ["neimark-sacker", "40.0515"]
    run = la.simulate(SMALL, "uniform", 3, members=50)
    sweep = la.sweep_threshold(
        lambda size: SMALL, {"size": [0, 1]}, members=2, generations=3, k=1, ramp=True, max_k=2
    )
    threshold = sweep.results[0,]
    assert repr(threshold) == "Threshold(k_tilde=None, k_tilde_any_start=None, members=2)"
    orbits = la.analysis.orbit_diagram(LOGISTIC, "K", np.linspace(20, 50, 40))
    parts = (point, point.modes, *changes.points, *changes.branches, threshold.witness)
    for thing in (*parts, run, sweep, threshold, threshold.ramp, *threshold.curve, orbits):
        assert cells(thing)


def test_names_stay_text_in_a_table():
    result = la.analysis.demography([[0, 2], [0.5, 0.3]], names=["<b>egg</b>", "a & b"])
    assert [row[0] for row in cells(result)[1:]] == ["<b>egg</b>", "a & b"]


def test_progress_true_shows_a_bar(capsys):
    la.simulate(SMALL, "uniform", 3, progress=True)
    la.estimate_threshold(SMALL, 2, k=1, generations=3, progress=True)
    out, err = capsys.readouterr()
    assert not out and "generations" in err and err.count("100%") == 2
    with pytest.raises(la.InputError, match="progress must be True, False, or a function"):
        la.simulate(SMALL, progress="yes")
