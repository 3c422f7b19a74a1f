import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattice_agg as la
from lattice_agg.engine import fast_exp, xla_hints
from tests import reference

CLASSIC, LOGISTIC = la.models.NicholsonBailey(), la.models.LogisticNicholsonBailey()
START = reference.six_by_seven_start()
METHODS = ["stencil", "slices", "conv"]
SIX_BY_SEVEN = {  # total n, total p, n[0, 0] and p[5, 6], from independent C and NumPy programs
    "reflecting": (3.381150979916, 0.001236431703932, 0.07347912012308, 3.010181202298e-05),
    "periodic": (3.304649157326, 0.001157671457569, 0.07895195510255, 2.769971820859e-05),
    "absorbing": (55.42585673628, 282.1839355033, 7.349233646187, 5.971227412709),
}


def random_states(seed, *shape):
    return np.random.default_rng(seed).uniform(0, 10, shape)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", SIX_BY_SEVEN)
def test_reference_values(boundary, method):
    system = la.Metapopulation(CLASSIC, la.Lattice((6, 7), boundary), (0.4, 0.9), k=3)
    run = la.simulate(system, START, generations=10, method=method)
    found = (*run.totals[-1], run.final[0, 0, 0], run.final[1, 5, 6])
    np.testing.assert_allclose(found, SIX_BY_SEVEN[boundary], rtol=1e-10)
    np.testing.assert_array_equal(run.totals[0], START.sum(axis=(1, 2)))
    assert run.totals.shape == (11, 2) and run.final.dtype == np.float64


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", ["disperse-first", "grow-first"])
def test_records_on_a_mask_with_a_varying_parameter_equal_numpy(order, method):
    habitat = random_states(1, 20, 6) < 8
    capacity = np.where(habitat, 30 + random_states(2, 20, 6), np.nan)
    local = la.models.LogisticNicholsonBailey(K=capacity)
    system = la.Metapopulation(local, la.Lattice((20, 6), habitat=habitat), (0.3, 0.8), 2, order)
    starts = random_states(3, 3, 2, 20, 6) * habitat
    run = la.simulate(system, starts, 5, variance=True, snapshots=2, method=method)
    states, grow = (
        [starts[2]],
        lambda n, p: reference.logistic(n, p, np.nan_to_num(capacity, nan=1)),
    )
    for _ in range(5):
        states.append(reference.generation(states[-1], grow, (0.3, 0.8), 2, order, habitat=habitat))
    states = np.array(states)
    np.testing.assert_allclose(run.totals[2], states.sum(axis=(2, 3)), rtol=1e-11)
    np.testing.assert_allclose(run.snapshots[2], states[::2], rtol=1e-11)
    np.testing.assert_allclose(run.final[2], states[-1], rtol=1e-11)
    np.testing.assert_allclose(
        run.variance[2], states[:, :, habitat].var(axis=2).sum(axis=1), rtol=1e-10
    )


@given(n=st.floats(0.1, 60), p=st.floats(0.1, 12), k=st.integers(1, 6), mobility=st.floats(0.05, 1))
def test_a_uniform_start_equals_the_aggregated_model(n, p, k, mobility):
    system = la.Metapopulation(LOGISTIC, la.Lattice((20, 6)), (mobility, 1), k)
    run = la.simulate(system, np.multiply.outer([n, p], np.ones((20, 6))), 4)
    reduced = la.aggregate(system)
    np.testing.assert_allclose(
        [reduced(row) for row in run.totals[:-1]], run.totals[1:], rtol=1e-10
    )


@given(seed=st.integers(0, 99), down=st.integers(0, 19), right=st.integers(0, 5))
def test_shifting_the_start_on_a_torus_shifts_the_result(seed, down, right):
    system = la.Metapopulation(CLASSIC, la.Lattice((20, 6), "periodic"), (0.4, 0.9), 2)
    start, shift = (
        random_states(seed, 2, 20, 6),
        lambda state: np.roll(state, (down, right), (1, 2)),
    )
    plain, shifted = la.simulate(system, [start, shift(start)], 8).final
    assert plain.min() >= 0
    np.testing.assert_allclose(shifted, shift(plain), rtol=1e-10)


@pytest.mark.parametrize(
    "local",
    [
        lambda x: jnp.array([[0.1, 2, 1], [0.5, 0, 0], [0, 0.3, 0.2]]) @ x / (1 + x.sum()),
        lambda x: jnp.sort(x) * jnp.exp(-x[0] / 10),
        lambda x, unused=1.0: (x[0], jnp.tanh(x[1]), jnp.ones(())),
        lambda x: jnp.where(x > 3, jnp.log1p(x) ** 1.5, jax.nn.sigmoid(x)) / x.mean(),
    ],
    ids=["matrix", "sort", "ignores its parameter", "undefined when empty"],
)
def test_any_jax_function_of_any_number_of_species_runs(local):
    start = random_states(0, 3, 20, 6)
    run = la.simulate(la.Metapopulation(local, la.Lattice((20, 6)), (0.2, 0.5, 1), 2), start, 1)
    moved = reference.generation(start, lambda *state: state, (0.2, 0.5, 1), 2)
    with jax.enable_x64(True):
        expected = jax.vmap(lambda x: jnp.asarray(local(x)), 1, 1)(moved.reshape(3, -1))
    np.testing.assert_allclose(run.final.reshape(3, -1), expected, rtol=1e-12)


def test_a_network_with_a_lattices_links_equals_that_lattice():
    lattice = la.Lattice((6, 7))
    system = la.Metapopulation(CLASSIC, la.Network(lattice.transfer.T), (0.4, 0.9), k=3)
    totals = la.simulate(system, START.reshape(2, -1), 10).totals[-1]
    np.testing.assert_allclose(totals, SIX_BY_SEVEN["reflecting"][:2], rtol=1e-10)


@pytest.mark.parametrize(("dtype", "rare"), [("float64", 1e-250), ("float32", 1e-30)])
def test_rare_parasitoids_do_not_round_to_zero(dtype, rare):
    system = la.Metapopulation(CLASSIC, la.Lattice((20, 6)))
    run = la.simulate(system, np.multiply.outer([10, rare], np.ones((20, 6))), 1, dtype=dtype)
    assert run.final.dtype == dtype
    np.testing.assert_allclose(run.final[1], 0.8 * rare, rtol=8 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_fast_exponentials_are_accurate_over_the_whole_range(dtype):
    top = np.log(np.finfo(dtype).max)
    sizes = np.concatenate([np.geomspace(1e-30, top - 3, 20_000), np.linspace(0, 2, 20_000)])
    x = np.concatenate([sizes, -sizes, [top - 0.01, 1e9, -1e9, np.inf, -np.inf, np.nan]]).astype(
        dtype
    )
    both = lambda x: (
        fast_exp.exp(x, core := fast_exp.core(x)),
        fast_exp.expm1(x, core),
        fast_exp.exp_alone(x),
    )
    with jax.enable_x64(True), np.errstate(over="ignore"):
        for ours, exact in zip(jax.jit(both)(x), (np.exp, np.expm1, np.exp), strict=True):
            expected = exact(x.astype(np.longdouble)).astype(dtype)
            np.testing.assert_allclose(ours, expected, rtol=4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("method", METHODS)
def test_an_exploding_member_harms_no_other(method):
    system = la.Metapopulation(CLASSIC, la.Lattice((6, 7)), (0.4, 0.9), k=3)
    run = la.simulate(system, [START * [[[1e306]], [[0]]], START], 10, method=method)
    assert run.status.tolist() == ["exploded", "ok"]
    np.testing.assert_allclose(run.totals[1, -1], SIX_BY_SEVEN["reflecting"][:2], rtol=1e-10)


def test_new_values_do_not_recompile(compilations):
    la.simulate(la.Metapopulation(CLASSIC, la.Lattice((9, 11))), random_states(0, 2, 9, 11), 3)
    assert compilations
    compilations.clear()
    system = la.Metapopulation(la.models.NicholsonBailey(lam=3), la.Lattice((9, 11)), (0.1, 0.2), 8)
    la.simulate(system, random_states(0, 70, 2, 9, 11), 700)
    assert not compilations


def test_a_changed_global_is_not_served_from_the_cache():
    rate = [2.0]
    system = la.Metapopulation(lambda x: rate[0] * x, la.Lattice(3), [1])
    assert la.simulate(system, np.ones((1, 3, 3)), 1).totals[1] == pytest.approx(18)
    rate[0] = 3.0
    assert la.simulate(system, np.ones((1, 3, 3)), 1).totals[1] == pytest.approx(27)


def test_only_a_tested_jaxlib_gets_hints(monkeypatch):
    assert xla_hints.options(threaded=False, catalogue=True)
    monkeypatch.setattr(xla_hints.jaxlib, "__version__", "0.99.0")
    assert xla_hints.options(threaded=False, catalogue=True) is None


def test_a_start_depends_on_the_seed_and_its_index_alone():
    system = la.Metapopulation(CLASSIC, la.Lattice((6, 7)))
    starts = la.simulate(system, "point", 0, members=200, seed=4).final
    np.testing.assert_array_equal(starts[17], la.Start("point").draw(system, seed=4, member=17))
    assert (np.count_nonzero(starts, axis=(2, 3)) == 1).all()
    np.testing.assert_allclose(
        starts.max(axis=(0, 2, 3)), [2 * 17.328679514, 2 * 3.465735903], rtol=0.03
    )


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (-START, {}, "at least 0"),
        (START * np.nan, {}, "is nan at index"),
        (START[:, :5], {}, r"shape \(2, 5, 7\)"),
        (START + 1, {}, "outside the habitat"),
        ("blob", {}, "Unknown start"),
        ("point", {"device": "tpu"}, "sees no tpu"),
        ("point", {"generations": 10**9, "snapshots": 1}, "GiB"),
        ("point", {"duration": 3}, "does not apply"),
    ],
)
def test_bad_requests_are_refused_before_compiling(start, options, message, compilations):
    system = la.Metapopulation(CLASSIC, la.Lattice((6, 7), habitat=START[0] > 1))
    with pytest.raises(la.InputError, match=message):
        la.simulate(system, start, **options)
    assert not compilations
