import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.models.catalogue import CATALOGUE


def close(actual, expected, atol=1e-7):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


@pytest.mark.parametrize(
    ("name", "state", "eigenvalue"),
    [
        ("nicholson-bailey", (17.328679514, 3.465735903), 0.84657359 + 0.81829550j),
        ("logistic-nicholson-bailey", (23.179853407, 6.973238114), 0.12719414 + 1.13316391j),
        ("stable-nicholson-bailey", (5.787492118, 1.500087747), 0.82874921 + 0.54698450j),
    ],
)
def test_host_parasitoid_equilibria(name, state, eigenvalue):
    points = la.stability(la.models.build(name)).equilibria
    close([*points[0].state, points[0].eigenvalues[0]], [*state, eigenvalue], 1e-8)
    assert points[0].stable == (abs(eigenvalue) < 1) and not points[-1].state.any()
    assert len(points) == (2 if name == "nicholson-bailey" else 3)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("name", "capacity"),
    [("logistic-nicholson-bailey", 40.0514829), ("stable-nicholson-bailey", 15.2481634)],
)
def test_neimark_sacker_points(name, capacity):
    points = la.bifurcation(la.models.build(name), "K", (13, 60)).points
    close([point.parameter for point in points if point.kind == "neimark-sacker"], [capacity])


@pytest.mark.medium
def test_clumped_attacks_stabilise_exactly_below_one():
    (point,) = la.bifurcation(la.models.NegativeBinomial(), "kappa", (0.3, 3)).points
    assert point.kind == "neimark-sacker" and point.parameter == pytest.approx(1, abs=1e-9)
    close(point.state, [25, 5])


@pytest.mark.medium
@pytest.mark.parametrize(
    ("name", "H", "first_age", "radius"),
    [
        ("ricker", 1.6094379, 3.2188758, 0.6448627),
        ("hassell", 1.2455894, 1.4199519, 0.4440423),
        ("beverton-holt", 0.8, 8, 0.4727765),
    ],
)
def test_age_classes(name, H, first_age, radius):
    model = la.models.build(f"age-{name}")
    point = la.stability(model).equilibria[0]
    close([model.R0, model.H, point.state[0], point.spectral_radius], [5, H, first_age, radius])


@pytest.mark.medium
def test_a_leslie_model_on_a_ring():
    local = la.models.AgeClasses("leslie")
    close(sorted(la.stability(local).equilibria[0].eigenvalues.real), [-1, 1 - 2**0.5, 1 + 2**0.5])
    system = la.Metapopulation(local, la.Network.ring(4), (0.1, 0.3, 0.6), order="grow-first")
    spectrum = la.analysis.mode_spectrum(system, [0, 0, 0])
    close(spectrum.modes - 1, [0, -1, -1, -2])
    close(spectrum.growth, [2.4142136, 1.9407537, 1.9407537, 1.4370459])
    block = np.diag([0.9, 0.7, 0.4]) @ [[1, 6, 8], [0.5, 0, 0], [0, 0.25, 0]]
    close(la.analysis.demography(block, np.arange(9).reshape(3, 3) < 3).R0, 3.042)


@pytest.mark.medium
def test_unequal_mobility_of_ages_destabilises():
    local = la.models.AgeClasses("ricker", f=(12, 16), P=[0.5])
    alone = la.stability(local).equilibria[0]
    close(
        [local.R0, local.H, *alone.state, alone.eigenvalues[0]],
        [20, 2.9957323, 1.4978661, 0.7489331, -0.5987197 + 0.6631950j],
    )
    pair = lambda mobility: la.Metapopulation(
        local, la.Network([[0, 1], [1, 0]]), mobility, order="grow-first"
    )
    point = la.stability(pair((0.05, 0.6))).equilibria[0]
    assert point.dispersal_driven and not point.stable
    close(sorted(point.modes.eigenvalues[1].real), [-1.1976721, 0.1199767])
    close(la.analysis.mode_spectrum(pair((0.05, 0.4459295)), alone.state).growth[1], 1, 1e-6)
    close(
        la.analysis.mode_spectrum(pair((0.3, 0.3)), alone.state).growth,
        [0.8934724, 0.4 * 0.8934724],
    )
    final = la.simulate(pair((0.05, 0.6)), np.outer(alone.state, [1.01, 0.99]), 2000).final
    close(sorted(final.T.tolist()), [(0.4431172, 0.7271855), (2.9712519, 0.9799990)])


@pytest.mark.medium
@pytest.mark.parametrize("name", CATALOGUE)
def test_every_entry_is_listed_and_runs(name, command):
    assert CATALOGUE[name].source in command.text(f"models {name}")
    length = "--duration 1" if CATALOGUE[name].build().continuous else "--generations 3"
    space = "--network ring:3 --scale 1,1,1" if name.startswith("age-") else ""
    assert np.isfinite(
        np.array(command.json(f"simulate --model {name} {length} {space}")["totals"], float)
    ).all()
