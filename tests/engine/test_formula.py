"""A translated model gives what JAX itself gives, on every engine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import lattice_agg as la
from lattice_agg.base.precision import cast
from lattice_agg.engine.formula import translate
from lattice_agg.engine.instructions import OPERATIONS, assemble
from lattice_agg.engine.native import library

ENGINES = [*library.available(), "jax"]
LESLIE = np.array([[0.1, 2, 1], [0.5, 0, 0], [0, 0.3, 0.2]], np.float32)


def arithmetic(x, r=1.5, rates=np.array([0.5, 2.0, 3.0])):  # noqa: B008
    a, b, c = x
    return a * b * c + r / a + b / r + 2 * c, (a + b) ** 3 * b**-2 + c**r, (rates * x).sum() - -a


def elementary(x):
    a, b, c = x
    first = jnp.exp(-a) + jnp.log(1 + b) + jnp.log1p(c) + jnp.sqrt(a) + lax.rsqrt(b) + jnp.exp2(c)
    second = jnp.exp(-b / 3) - jnp.expm1(-b / 3) + jnp.expm1(a) + jnp.tanh(a - 2) + 2
    waves = jnp.sin(a) + jnp.cos(b) + jnp.tan(c / 5) + jnp.arctan(a) + lax.erf(b)
    return first, second, waves + jax.nn.sigmoid(c - 2) + 3


def choices(x):
    a, b, c = x
    first = jnp.where((a > 1) & ~(b <= 2) | (c == a), jnp.maximum(a, b), jnp.minimum(b, c))
    second = lax.cond(a >= b, lambda: jnp.abs(b - c), lambda: jnp.clip(c, 1, 3)) + (x < 2).sum()
    steps = jnp.floor(a) + jnp.ceil(b) + jnp.sign(c - 2) + jnp.isfinite(a) + (a != b)
    which = (a > 1).astype(np.int32) + (b > 2).astype(np.int32)
    return first, second, steps + lax.switch(which, [lambda: a, lambda: b, lambda: c])


def arrays(x):
    moved = jnp.roll(x, 1) + x[::-1] + x[np.array([2, 2, 0])] + jnp.pad(x[1:], (1, 0))
    sums = jnp.cumsum(x) + lax.cumprod(x, reverse=True) + x.max() + x.min() + x.prod() + x.mean()
    edited = x.at[0].set(x[1]).at[np.array([2, 2])].add(x[:2])
    return moved + sums + edited + LESLIE @ x + jnp.outer(x, x + 1).T @ x + (x > 2).any()


def unchanged(x, unused=1.0):
    return x[1], x[0], jnp.ones((), x.dtype)


def one_step(local, start, dtype):
    system = la.Metapopulation(local, la.Lattice(start.shape[1:]), np.zeros(len(start)))
    return system, la.simulate(system, start, 1, dtype=dtype).final


def code_of(local, dtype):
    with jax.enable_x64(True):
        formula = translate(
            cast(la.Metapopulation(local, la.Lattice(2), [1] * 3).local, dtype), 3, dtype
        )
        return formula and assemble(formula, dtype)


@pytest.mark.medium
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("local", [arithmetic, elementary, choices, arrays, unchanged])
def test_a_translated_model_equals_the_function(local, dtype, monkeypatch):
    assert code_of(local, dtype) is not None
    start = np.random.default_rng(0).uniform(0.1, 4, (3, 9, 37)).astype(dtype)
    with jax.enable_x64(True):
        in_all_cells = jax.jit(jax.vmap(lambda x: jnp.asarray(local(x)), 1, 1))
        expected = in_all_cells(start.reshape(3, -1).astype(float)).reshape(start.shape)
    for engine in ENGINES:
        monkeypatch.setenv(library.VARIABLE, engine)
        found = one_step(local, start, dtype)[1]
        np.testing.assert_allclose(found, expected, rtol=16 * np.finfo(dtype).eps, err_msg=engine)


def test_those_models_use_every_instruction():
    codes = [code_of(local, "float64") for local in (arithmetic, elementary, choices)]
    used = {OPERATIONS[number] for code in codes for number in code.instructions[:, 0]}
    assert used == set(OPERATIONS)


@pytest.mark.medium
@pytest.mark.parametrize(
    "local",
    [
        lambda x: jnp.arctan(jnp.sort(x)),
        lambda x: x * x[jnp.argmax(x)],
        lambda x: x.astype(np.int32) / 2,
        lambda x: lax.while_loop(lambda x: x.sum() > 1, lambda x: x / 2, x),
        lambda x: x.at[np.array([0, 1, 7])].get(mode="fill", fill_value=0.5),
        lambda x: x.astype(np.float32) ** 2,
    ],
    ids=["sort", "index", "truncation", "loop", "fill value", "other type"],
)
def test_any_other_model_is_left_to_jax(local):
    assert code_of(local, "float64") is None
    start = np.random.default_rng(0).uniform(0.1, 4, (3, 9, 37))
    with jax.enable_x64(True):
        expected = jax.jit(jax.vmap(local, 1, 1))(start.reshape(3, -1))
    np.testing.assert_allclose(one_step(local, start, "float64")[1].reshape(3, -1), expected, 1e-14)


def test_a_users_formula_becomes_the_instructions_of_the_built_in_one():
    def mine(state, lam=2.0, a=0.2, c=0.4):
        n, p = state
        return jnp.array([lam * n * jnp.exp(-a * p), -c * n * jnp.expm1(-a * p)])

    for local in (mine, la.models.NicholsonBailey()):
        with jax.enable_x64(True):
            code = assemble(translate(local, 2, np.float64), np.float64)
        names = [OPERATIONS[number] for number in code.instructions[:, 0]]
        assert names == ["exp_expm1", "mul_mul", "mul_mul"]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("engine", ENGINES)
def test_functions_are_accurate_over_the_whole_range(engine, dtype, monkeypatch):
    def local(x, divisor=3.7):
        signed, wide = x[0] - x[1], x[2] - x[3]
        small = jnp.exp(signed), jnp.expm1(signed), jnp.tanh(signed), jnp.exp(1 * signed + 0)
        return *small, jnp.log(wide), jnp.log1p(wide), 2 * wide / divisor

    monkeypatch.setenv(library.VARIABLE, engine)
    info = np.finfo(dtype)
    top = np.log(info.max)
    sizes = np.concatenate([np.geomspace(1e-30, top - 3, 5000), np.linspace(0, 2, 5000)])
    signed = np.concatenate([sizes, -sizes, [top - 0.01, top + 0.01, 1e9, -1e9]]).astype(dtype)
    spread = np.exp(np.linspace(-top + 5, top - 1, 10_000))
    wide = np.concatenate([spread, np.linspace(-0.4, 3, 10_000), [0, -1, -2, info.max]]).astype(
        dtype
    )
    parts = [np.maximum(sign * values, 0) for values in (signed, wide) for sign in (1, -1)]
    found = one_step(local, np.array([*parts, *parts[:3]])[:, None], dtype)[1][:, 0]
    with np.errstate(all="ignore"):
        x, y = signed.astype(np.longdouble), wide.astype(np.longdouble)
        exact = [np.exp(x), np.expm1(x), np.tanh(x), np.exp(x), np.log(y), np.log1p(y)]
        expected, quotient = np.array(exact).astype(dtype), 2 * wide / dtype(3.7)
    # XLA's own log1p is good to some 100 units only.
    rows = 6 if engine != "jax" else 5
    np.testing.assert_allclose(found[:rows], expected[:rows], rtol=4 * info.eps)
    np.testing.assert_allclose(found[6], quotient, rtol=2 * info.eps)
    if engine != "jax":  # rounded correctly too, where the remainder does not underflow
        large = np.abs(quotient) > info.tiny / info.eps**2
        np.testing.assert_array_equal(found[6][large], quotient[large])
