import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la

CHAIN = la.models.build("parasitoid-chain")


@pytest.mark.slow
def test_the_chain_has_the_fast_equilibrium_of_detailed_balance():
    reduced = la.aggregate(CHAIN)
    hosts = 70 * 1.5 ** np.arange(5) / (1.5 ** np.arange(5)).sum()
    parasitoids = 12 * (1 + hosts / 10) / (1 + hosts / 10).sum()
    np.testing.assert_allclose(reduced.expand([70, 12]), [*hosts, *parasitoids], rtol=1e-12)
    grown = hosts * np.exp(1.2 * (1 - hosts / 30) - 0.2 * parasitoids)
    attacked = 0.6 * hosts * (1 - np.exp(-0.2 * parasitoids))
    np.testing.assert_allclose(reduced([70, 12]), [grown.sum(), attacked.sum()], rtol=1e-12)


@pytest.mark.slow
def test_the_complete_chain_converges_to_the_aggregated_one():
    errors = la.compare(CHAIN, k=[5, 50, 500]).error
    assert errors[0] > errors[1] > 1e-4 and errors[2] < 1e-9
    found = la.analysis.equilibrium_convergence(CHAIN, [5, 50, 500])
    assert found.distance[0] > found.distance[1] > 1e-6 and found.distance[2] < 1e-10
    np.testing.assert_allclose(la.with_parameters(CHAIN, k=5)(found.states[0]), found.states[0])


@pytest.mark.slow
def test_gradients_pass_through_the_fast_equilibrium():
    reduced = la.aggregate(CHAIN)
    with jax.enable_x64(True):
        output = jax.jit(lambda x: la.with_parameters(reduced, h=x[2])(x[:2])[1])
        at = jnp.array([70.0, 12.0, 10.0])
        differences = [(output(at + step) - output(at - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
        np.testing.assert_allclose(jax.grad(output)(at), differences, rtol=1e-6)


@pytest.mark.medium
def test_a_linear_fast_map_in_fast_time_units():
    leslie = la.models.build("two-patch-leslie")
    system = la.SlowFastMap(leslie.slow, leslie.fast, eps=0.1, state=np.ones(4))
    np.testing.assert_allclose(la.aggregate(system)([22, 13]), [22 + 0.1 * 19, 13 - 0.1 * 0.8])
    np.testing.assert_allclose(
        system(np.arange(4)), (0.1 * leslie.slow + 0.9 * np.eye(4)) @ leslie.fast @ np.arange(4)
    )


@pytest.mark.parametrize(
    ("fast", "totals", "message"),
    [
        (lambda x: x[::-1], None, "periodic"),
        (lambda x: 0.5 * x, None, "does not conserve any"),
        (lambda x: jnp.full(2, x.mean()), [1, 2], "does not conserve total 0"),
        (lambda x: x + jnp.array([1, -1]), None, "does not settle"),
        (lambda x: x, [1, 1], "conserves a further total"),
    ],
)
def test_a_failed_condition_is_named(fast, totals, message):
    with pytest.raises(la.AggregationError, match=message):
        la.aggregate(la.SlowFastMap(lambda x: x, fast, state=[1, 2], totals=totals))


def test_a_species_that_dies_out_leaves_the_others_alone():
    migration = np.kron(np.eye(2), [[0.4, 0.3], [0.6, 0.7]])
    slow = lambda x: jnp.concatenate([x[:2] * jnp.exp(1 - x[:2]), 0.1 * x[2:]])
    run = la.simulate(
        la.aggregate(la.SlowFastMap(slow, migration, state=np.ones(4))), generations=400
    )
    assert run.status == "ok" and run.totals[250, 1] == pytest.approx(2e-250, rel=1e-9, abs=0)
    assert run.totals[-1].tolist() == pytest.approx([run.totals[100, 0], 0])


def test_float32_constants_are_restored_or_named():
    shares = jnp.array([[0.7, 0.4], [0.3, 0.6]])
    np.testing.assert_allclose(
        la.aggregate(la.SlowFastMatrix(np.eye(2), shares)).V.ravel(), [4 / 7, 3 / 7], rtol=1e-14
    )
    with pytest.raises(la.AggregationError, match="float32"):
        la.aggregate(la.SlowFastMap(lambda x: x, lambda x: shares @ x, state=[1, 1]))


def test_a_fast_process_that_is_idle_at_the_given_state_is_refused():
    fast = lambda x: x + jnp.maximum(x[0] - 500, 0) * jnp.array([-0.5, 0.5])
    with pytest.raises(la.AggregationError, match="changes nothing"):
        la.aggregate(la.SlowFastMap(lambda x: x, fast, state=[1, 1]))
