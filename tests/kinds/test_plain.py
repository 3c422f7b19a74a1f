"""Plain functions as maps and slopes, with and without `t` and `key`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.kinds.plain import as_system

slow = pytest.mark.slow


@slow
def test_a_slope_equals_its_closed_form():
    run = la.simulate(lambda n: n * (1 - n), [0.1], duration=5, continuous=True)
    np.testing.assert_allclose(run.totals[:, 0], 1 / (1 + 9 * np.exp(-run.times)), 1e-8)


@slow
def test_a_short_pulse_is_not_stepped_over():
    pulse = lambda n, *, t: 0 * n + jnp.exp(-(((t - 31) / 0.1) ** 2))
    run = la.simulate(pulse, [1.0], times=[50], continuous=True)
    np.testing.assert_allclose(run.final, 1 + 0.1 * np.pi**0.5, 1e-7)


def test_the_step_from_the_start_has_t_zero():
    assert la.simulate(lambda n, *, t: n + t, [0], 4).totals.ravel().tolist() == [0, 0, 1, 3, 6]


@slow
def test_draws_depend_on_the_seed_and_the_member_alone():
    draw = lambda n, *, key: 0 * n + jax.random.uniform(key)
    run = lambda *args, **options: la.simulate(draw, [1.0], *args, **options).totals[1:4, 0]
    np.testing.assert_array_equal(run(3, seed=1), run(9, seed=1))
    assert len({*run(3), *run(3, seed=1), *run(3, member=1)}) == 9
    with jax.enable_x64(True):
        members = jax.vmap(lambda member: run(3, member=member))(jnp.arange(2))
    np.testing.assert_array_equal(members, [run(3), run(3, member=1)])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda n: n, {"duration": 5}, "add continuous=True"),
        (la.models.NicholsonBailey(), {"continuous": True}, "is a map"),
        (la.SlowFastMatrix(np.eye(2), np.eye(2)), {"continuous": True}, "is a map"),
        (lambda n, *, key: n, {"continuous": True}, "takes a key"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(la.InputError, match=message):
        la.simulate(model, [1.0, 1.0], **options)


@slow
def test_a_large_ode_keeps_its_total_and_equals_the_closed_form():
    spread = lambda x: jnp.roll(x, 1) + jnp.roll(x, -1) - 2 * x
    wave = np.cos(2 * np.pi * np.arange(600) / 20)
    run = la.simulate(la.SlowFastODE(spread, lambda x: -x, 1.0, state=2 + wave), duration=2)
    decay = np.exp(4 * (np.cos(np.pi / 10) - 1))
    np.testing.assert_allclose(run.final, np.exp(-2) * (2 + decay * wave), 1e-7)
    np.testing.assert_allclose(run.totals[-1], [1200 * np.exp(-2)])


@pytest.mark.parametrize(
    ("name", "start", "chance"),
    [("noisy-gompertz", [1.0], "noise"), ("solitary-nicholson-bailey", [9, 3], "individuals")],
)
def test_a_catalogue_model_does_not_lose_its_chance_without_a_space(name, start, chance):
    model = la.models.build(name)
    for verb in (la.simulate, lambda model, start: la.fit(model, [start] * 9)):
        with pytest.raises(la.InputError, match=f"has {chance}.*--size"):
            verb(model, start)


@slow
def test_a_single_site_is_the_remedy():
    system = la.Metapopulation(la.models.build("noisy-gompertz", b=0), la.Lattice(1))
    logs = np.log(la.simulate(system, np.ones((1, 1, 1)), 2000).totals)
    assert logs.std() == pytest.approx(0.3, 0.05)


@slow
def test_the_typical_state_of_a_slope_is_where_it_vanishes():
    system = as_system(lambda n: n * (1 - n / 5000), like=[1], continuous=True)
    np.testing.assert_allclose(system.typical_state(), [5000])


def test_a_slope_may_name_its_species():
    decay = lambda n: -n
    decay.species = ("seeds",)
    assert as_system(decay, continuous=True).continuous
