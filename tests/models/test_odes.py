"""Reference values from 40-digit Newton iterations and tight Runge-Kutta runs."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la

pytestmark = pytest.mark.slow


@functools.cache
def _reduced(name):
    return la.aggregate(la.models.build(name))


def reduced(name, **values):
    return la.with_parameters(_reduced(name), **values)


def close(actual, expected, atol=1e-6):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


def interior(model):
    return la.stability(model).equilibria[0]


def complete_totals(name, **values):
    return _reduced(name).totals_of(interior(la.models.build(name, **values)).state)


def test_logistic_growth_stays_logistic():
    name = "emergence-logistic"
    close(interior(reduced(name)).state, 18)
    close(la.simulate(reduced(name), duration=3).totals[-1], 9.748805)
    for eps, total, at_three in [(0.1, 18.093818, 9.758036), (0.01, 18.009578, 9.749755)]:
        close(complete_totals(name, eps=eps), total)
        close(la.simulate(la.models.build(name, eps=eps), duration=3).totals[-1], at_three)


@pytest.mark.parametrize(
    ("r1", "r2", "slope", "eigenvalue", "totals"),
    [(-1, 0.5, -1, 0.2, (11.4, 11.94)), (1, -0.5, 1, -0.2, (12.6, 12.06))],
)
def test_regulation_emerges_from_crowding(r1, r2, slope, eigenvalue, totals):
    name = "emergence-crowding"
    point = interior(reduced(name, r1=r1, r2=r2))
    close(
        [*reduced(name, r1=r1, r2=r2)([4]), *point.state, *point.eigenvalues],
        [slope, 12, eigenvalue],
        1e-9,
    )
    close([complete_totals(name, r1=r1, r2=r2, eps=eps)[0] for eps in (0.1, 0.01)], totals, 1e-9)


def test_no_regulation_emerges_when_both_patches_grow():
    model = reduced("emergence-crowding", r1=1, r2=2)
    close(model([4]), 6, 1e-9)
    assert [point.state[0] for point in la.stability(model).equilibria] == [0]


def test_predators_that_follow_prey():
    name = "predators-follow"
    close(reduced(name)([2, 1]), [0.905, -0.15])
    point = interior(reduced(name))
    close([*point.state, point.eigenvalues[0]], [2.9367499, 2.1346752, -0.0513539 + 0.5959630j])
    close(interior(reduced(name, Kp=25)).eigenvalues[0], 0.0080160 + 0.6386614j)
    invasion, hopf = la.bifurcation(reduced(name), "Kp", (1, 30)).points
    assert (invasion.kind, hopf.kind, hopf.criticality) == (
        "transcritical",
        "hopf",
        "supercritical",
    )
    close(
        [invasion.parameter, hopf.parameter, hopf.state[1], hopf.frequency],
        [1.8934309, 20.7895390, 2.3934383, 0.6333896],
    )
    assert hopf.lyapunov_coefficient == pytest.approx(-1.3094e-3, rel=1e-3)
    cycle = la.analysis.limit_cycle(reduced(name, Kp=25))
    np.testing.assert_allclose(
        [cycle.period, *cycle.minimum, *cycle.maximum],
        [11.84879, 0.246351, 0.440941, 10.71655, 6.440477],
        rtol=1e-4,
    )
    assert cycle.stable


@pytest.mark.parametrize(
    ("beta", "state", "eigenvalue", "complete"),
    [
        (0.5, (1.9404183, 2.7458986), -0.0241456 + 0.9686788j, -0.0258433 + 0.9737349j),
        (2, (26 / 15, 69 / 29), 0.9983319j, -0.0003468 + 0.9980437j),
        (4, (1.6108456, 2.1681106), 0.0096657 + 1.0072800j, 0.0098146 + 1.0069050j),
    ],
)
def test_prey_that_flee(beta, state, eigenvalue, complete):
    point = interior(reduced("prey-flee", beta=beta))
    close([*point.state, point.eigenvalues[0]], [*state, eigenvalue])
    close(interior(la.models.build("prey-flee", beta=beta)).eigenvalues[0], complete)


def test_the_hopf_point_of_fleeing_prey_is_degenerate():
    close(reduced("prey-flee")([1, 1]), [0.7078431, -0.3960784])
    (hopf,) = la.bifurcation(reduced("prey-flee"), "beta", (0.5, 4)).points
    assert hopf.parameter == pytest.approx(2, abs=1e-9) and hopf.criticality == "degenerate"


@pytest.mark.parametrize(
    ("name", "values", "parameter", "between", "expected", "atol", "coefficient"),
    [
        ("predators-follow", {"eps": 0.001}, "Kp", (10, 200), 20.9802, 1e-3, None),
        ("predators-follow", {"eps": 0.01}, "Kp", (10, 200), 22.8669, 1e-3, None),
        ("predators-follow", {"eps": 0.1}, "Kp", (10, 200), 169.392, 1e-3, None),
        ("prey-flee", {"eps": 0.1}, "beta", (0.5, 4), 2.0386126, 1e-6, 3.2e-7),
        ("prey-flee", {"eps": 0.01}, "beta", (0.5, 4), 2.0038367, 1e-6, 2.5e-9),
        ("hawk-dove", {"eps": 0.01, "delta": 8}, "K", (5, 12), 7.500844, 1e-5, None),
        ("hawk-dove", {"eps": 0.01, "delta": 1}, "K", (5, 12), 10.210843, 1e-5, None),
        ("three-site-density", {"eps": 0.1}, "delta", (0.05, 0.3), 0.1177150, 1e-6, None),
        ("three-site-density", {"eps": 0.01}, "delta", (0.05, 0.3), 0.1379839, 1e-6, None),
        ("three-site-density", {"eps": 0.001}, "delta", (0.05, 0.3), 0.1398966, 1e-6, None),
    ],
)
def test_hopf_points_of_complete_models(
    name, values, parameter, between, expected, atol, coefficient
):
    points = la.bifurcation(la.models.build(name, **values), parameter, between).points
    (hopf,) = [p for p in points if p.kind == "hopf" and abs(p.parameter - expected) < atol]
    assert coefficient is None or hopf.lyapunov_coefficient == pytest.approx(coefficient, rel=0.03)


HAWK_DOVE = {
    8: {
        "field": (0.6088557, -0.0118423),
        "at ten": [(3.2724116, 1.9894841), (3.3174522, 1.9313044), (3.2769098, 1.9835892)],
        "equilibria": [(2.4697081, 1.8836591), (2.4728603, 1.8807164)],
        "eigenvalue": -0.0571399 + 0.2991267j,
        "hopf": (7.4860631, 0.3109363, -0.06155),
    },
    1: {
        "field": (0.6088557, -0.0359234),
        "at ten": [(3.7472769, 1.6999080), (3.7466915, 1.6637292), (3.7473555, 1.6961560)],
        "equilibria": [(3.0183883, 1.7871095), (3.0206186, 1.7838677)],
        "eigenvalue": -0.1310283 + 0.2684800j,
        "hopf": (10.1940535, 0.2995821, -0.02817),
    },
}


@pytest.mark.parametrize("delta", HAWK_DOVE)
def test_hawks_and_doves(delta):
    model, expected = la.aggregate(la.models.build("hawk-dove", delta=delta)), HAWK_DOVE[delta]
    by_activity = model.expand([2, 1])[1:].reshape(3, 2)
    close(by_activity.sum(axis=1), [0.4527985, 0.3545525, 0.1926490])
    close(by_activity[:, 0] / by_activity.sum(axis=1), min(1, 2 / delta))
    close(model([2, 1]), expected["field"])
    completes = [la.models.build("hawk-dove", delta=delta, eps=eps) for eps in (0.1, 0.01)]
    runs = [la.simulate(each, duration=10) for each in (model, *completes)]
    close([run.totals[-1] for run in runs], expected["at ten"])
    close(runs[-1].final[1::2].sum() / runs[-1].totals[-1, 1], min(1, 2 / delta))
    point = interior(model)
    (stable,) = [each.state for each in la.stability(completes[1]).equilibria if each.stable]
    close([point.state, model.totals_of(stable)], expected["equilibria"])
    close(point.eigenvalues[0], expected["eigenvalue"])
    invasion, hopf = la.bifurcation(model, "K", (1, 12)).points
    assert (invasion.kind, hopf.criticality) == ("transcritical", "supercritical")
    close([invasion.parameter, hopf.parameter, hopf.frequency], [1.640625, *expected["hopf"][:2]])
    assert hopf.lyapunov_coefficient == pytest.approx(expected["hopf"][2], rel=1e-3)


def hawks_only(**values):
    """At delta = gamma the doves' share is neutral, and the reference values are for no doves."""
    whole, kept = la.models.build("hawk-dove", delta=2, **values), np.array([0, 1, 3, 5])

    def part(name):
        def function(x, K=6.0, r=1.0):
            both = jnp.zeros(7, x.dtype).at[kept].set(x)
            return getattr(la.with_parameters(whole, K=K, r=r), name)(both)[kept]

        return function

    return la.aggregate(la.SlowFastODE(part("fast"), part("slow"), state=whole.state[kept]))


def test_where_the_cost_equals_the_gain():
    with pytest.raises(la.AggregationError, match="bifurcation"):
        la.aggregate(la.models.build("hawk-dove", delta=2))
    (hopf,) = la.bifurcation(hawks_only(), "K", (20, 60)).points
    assert hopf.parameter == pytest.approx(41.421126, abs=1e-6)
    assert hopf.criticality == "subcritical"
    assert hopf.lyapunov_coefficient == pytest.approx(6.59e-4, rel=1e-3)


def test_the_window_of_costs_that_stay_stable():
    capacities, region = np.geomspace(3, 1e6, 25), la.analysis.stability_region
    assert region(hawks_only(mu=0.45), {"r": [1], "K": capacities}).stable.all()
    outside = region(reduced("hawk-dove", mu=0.45), {"delta": [1, 8], "K": capacities[:8]})
    assert outside.stable[:, 0].all() and (outside.growth[:, -1] > 0).all()


def test_the_hopf_curve_in_cost_and_capacity():
    curves = la.analysis.bifurcation_curves(
        reduced("hawk-dove"), {"delta": (1, 8), "K": (2, 30)}
    ).curves
    ends = np.array([end for curve in curves for end in curve[[0, -1]]])
    close(ends[np.argsort(ends[:, 0])][[0, -1]], [(1, 10.1940535), (8, 7.4860631)])


def test_three_sites_with_constant_rates():
    point = interior(reduced("three-site-constant"))
    close([*point.state, point.eigenvalues[0]], [1.5, 0.234, -0.00006667 + 0.16653327j], 1e-7)
    close(complete_totals("three-site-constant", eps=0.01), (1.4992645, 0.2354370), 1e-7)


def test_three_sites_with_rates_that_depend_on_density():
    name = "three-site-density"
    for delta, expected in [
        (0.1, (0.7713738, 0.2547686, -0.0046176 + 0.2207750j)),
        (0.3, (1.1141714, 0.3425143, 0.0202421 + 0.1916347j)),
    ]:
        point = interior(reduced(name, delta=delta))
        close([*point.state, point.eigenvalues[0]], expected)
    assert interior(reduced(name, delta=0.001)).stable
    close(
        [*reduced(name).expand([2, 1])[1:3], *reduced(name)([2, 1])],
        [1.5615528, 0.5615528, -0.4554597, 0.0946025],
    )
    models = (reduced(name), la.models.build(name, eps=0.01), la.models.build(name, eps=0.1))
    close(
        [la.simulate(model, duration=10).totals[-1] for model in models],
        [(0.2169408, 0.2629920), (0.2197949, 0.2636586), (0.2447227, 0.2687117)],
    )


def test_the_published_hopf_points_from_the_command_line(command):
    points = command.json(
        "bifurcation --model three-site-density --aggregated --vary delta=0.01:0.7495"
    )["points"]
    assert [(point["kind"], point["criticality"]) for point in points] == [
        ("hopf", "supercritical")
    ] * 2
    close([point["parameter"] for point in points], [0.1401078222, 0.7490991545], 1e-9)
    found = [(*point["state"], point["frequency"]) for point in points]
    np.testing.assert_allclose(
        found, [(0.8220972, 0.2677552, 0.2158794), (528.10214, 71.457107, 0.006933003)], rtol=1e-6
    )
    np.testing.assert_allclose(
        [point["lyapunov_coefficient"] for point in points], [-1.1734e-3, -5.7645e-5], rtol=1e-3
    )


def test_three_site_cycles_down_to_vanishing_densities():
    slow = la.analysis.limit_cycle(reduced("three-site-density", delta=0.141), [2, 0.3])
    np.testing.assert_allclose(
        [slow.period, slow.minimum[0], slow.maximum[0]], [35.4437, 0.125504, 3.12866], rtol=1e-4
    )
    deep = la.analysis.limit_cycle(reduced("three-site-density"))
    np.testing.assert_allclose([deep.period, deep.maximum[0]], [229.141, 998.178], rtol=1e-4)
    np.testing.assert_allclose(deep.minimum, [3.3e-11, 9.4e-17], rtol=0.02)  # given to two digits
