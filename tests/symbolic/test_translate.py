import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp
from jax import lax

from lattice_agg.symbolic.check import agrees, values_at
from lattice_agg.symbolic.numerals import exact, exact_array
from lattice_agg.symbolic.printing import latex, text
from lattice_agg.symbolic.result import FormulaError
from lattice_agg.symbolic.tidy import tidy
from lattice_agg.symbolic.translate import translate

X = sp.symbols("x:3", real=True)
MATRIX = np.array([[1, 0.5, 0], [0.25, 2, 1 / 3], [0, 1, 3]])


def translated(function):
    with jax.enable_x64():
        return list(translate(function, np.array(X, object)).flat)


def slow(function):
    return pytest.param(function, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: MATRIX @ x * jnp.roll(x, 1) - jnp.cumsum(x[::-1]) + jnp.prod(x),
        lambda x: jnp.where((x > 0) & (x < 1), jnp.expm1(x), jnp.clip(x, -0.5, 1.5)) * (x > -1),
        slow(lambda x: x.at[np.array([0, 0, 2])].add(x**2).at[1].set(7.0).at[2].multiply(x[0])),
        slow(lambda x: jax.nn.softmax(x) + jax.nn.sigmoid(x) + jax.nn.softplus(x) + jax.nn.relu(x)),
        slow(lambda x: lax.fori_loop(0, 3, lambda i, y: y * (1 - y) + i, x)),
        slow(lambda x: lax.scan(lambda c, y: (c + y, c * y), 1.0, x, reverse=True)[1]),
        slow(
            lambda x: lax.while_loop(lambda c: c[0] < 2, lambda c: (c[0] + 1, c[1] ** 2), (0, x))[1]
        ),
        slow(lambda x: lax.cond(x[0] > x[1], jnp.sin, jnp.tanh, x)),
        slow(lambda x: jnp.linalg.solve(MATRIX + jnp.diag(x**2), x)),
        slow(lambda x: jnp.einsum("ij,j,i->j", jnp.outer(x, x), x, x[np.array([2, 0, 1])])),
        slow(lambda x: x % 0.7 + jnp.fmod(x, 0.7) + x // 0.3 + jnp.cbrt(x) + jnp.linalg.norm(x)),
        slow(lambda x: x[(x[0] * 2).astype(int) % 3] + jnp.tile(x, 2)[1:4] + jnp.max(x)),
    ],
)
def test_a_translation_has_the_values_of_its_function(function):
    formulas = translated(function)
    for point in np.random.default_rng(0).normal(0, 1.2, (6, 3)):
        with jax.enable_x64():
            expected = jax.jit(function)(point)
        found = values_at(formulas, dict(zip(X, point, strict=True)))
        np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(
    "function, name",
    [
        (jnp.sort, "'sort'"),
        (lambda x: lax.while_loop(lambda y: y[0] < 9, lambda y: 2 * y, x), "'while' loop"),
        (lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((3,), float), x), "callback"),
        (lambda x: lax.fori_loop(0, 40, lambda _, y: y * (1 - y), x), "terms"),
    ],
)
def test_what_has_no_formula_is_named(function, name):
    with pytest.raises(FormulaError, match=name):
        translated(function)


def test_an_unused_result_needs_no_formula():
    assert translated(lambda x: (jnp.sort(x), 2 * x)[1]) == [2 * x for x in X]


def test_floats_read_as_the_numbers_that_were_meant():
    meant = [sp.Rational(1, 2), sp.Rational(1, 3), sp.Rational(3, 10), 2 * sp.pi, -sp.sqrt(2) / 2]
    assert [exact(value) for value in (0.5, 1 / 3, 1 - 0.7, 2 * np.pi, -(0.5**0.5))] == meant
    assert list(exact_array(np.float32([0.5, 1 / 3, 0.3]))) == meant[:3]
    for value in 10 ** np.random.default_rng(0).uniform(-12, 12, 200):
        assert float(exact(value)) == pytest.approx(value, rel=2e-14)
    assert exact(0.123456789).is_Float


def test_the_check_tells_a_small_error_from_cancellation():
    x, y, _ = X
    assert not agrees([x * y], {x: 2.0, y: 3.0}, np.array([6.0001]))
    assert not agrees([sp.sqrt(x)], {x: -1.0}, np.array([1.0]))
    assert agrees([x - y], {x: 0.1 + 0.2, y: 0.3}, np.array([0.0]))


def test_a_softmax_loses_its_guard_against_overflow():
    first = translated(jax.nn.softmax)[0]
    assert tidy(first, X) == sp.exp(X[0]) / sum(map(sp.exp, X))


def test_names_stay_text():
    total, odd = sp.Symbol("n1 + n2"), sp.Symbol(r"5% of $x_1 \input{a}")
    assert text(2 * total**2) == "2*(n1 + n2)**2"
    assert latex(total**2) == r"\left(n_{1} + n_{2}\right)^{2}"
    assert latex(odd) == (
        r"\text{5}\%\text{ of }\$\text{x}\_\text{1 }\backslash \text{input}\{\text{a}\}"
    )
    written = [latex(sp.Symbol(name)) for name in ("lambda", "mu_n", "K[2,5]", "hostsdot")]
    assert written == [r"\lambda", r"\mu_{n}", "K_{2,5}", r"\text{hostsdot}"]
