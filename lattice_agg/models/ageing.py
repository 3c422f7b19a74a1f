"""Linear models in which age matters: an age-structured PDE, and two with delays."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.kinds.age.system import SlowFastAge
from lattice_agg.kinds.delay.system import SlowFastDelay
from lattice_agg.models.entry import Entry
from lattice_agg.systems.arguments import vector


def two_site_age(*, k12: float = 2.0, k21: float = 1.0, eps: float = 0.1) -> SlowFastAge:
    """Ages 0 to 10. Site 1 is the better one, and is left at rate k21 (1 + age / 2).

    Mortality is (0.1 + 0.02 age, 0.3), and fertility is (0.06, 0.02) age (10 - age).
    """
    return SlowFastAge(
        lambda age: (
            jnp.array([[-1, 0], [1, 0]]) * k21 * (1 + age / 2) + jnp.array([[0, k12], [0, -k12]])
        ),
        lambda age: jnp.array([0.1 + 0.02 * age, 0.3]),
        lambda age: jnp.array([0.06, 0.02]) * age * (10 - age),
        max_age=10,
        eps=eps,
    )


def juvenile_adult(
    *,
    m1: float = 2.0,
    m2: float = 1.0,
    mu: Sequence[float] = (0.3, 0.5),
    muJ: Sequence[float] = (0.2, 0.4),
    beta: Sequence[float] = (1.5, 1.0),
    r: Sequence[float] = (1.0, 2.0),
    eps: float = 0.1,
) -> SlowFastDelay:
    """Adults move between two sites; juveniles stay, and mature after r_i.

    n1' = (m2 n2 - m1 n1) / eps - mu1 n1 + beta1 exp(-muJ1 r1) n1(t - r1), and likewise for n2.
    Juveniles do not act back on adults, so they are not part of the state.
    """
    given = {"mu": mu, "muJ": muJ, "beta": beta, "r": r}
    deaths, juvenile_deaths, births, delays = (vector(*item, 2) for item in given.items())
    maturing = births * np.exp(-juvenile_deaths * delays)
    delayed = {delay: np.diag(maturing * (delays == delay)) for delay in delays}
    migration = [[-m1, m2], [m1, -m2]]
    return SlowFastDelay(
        migration, -np.diag(deaths), delayed, eps, state=(3, 1), names=("n1", "n2")
    )


def spread_maturation(
    *,
    m1: float = 2.0,
    m2: float = 1.0,
    mu: Sequence[float] = (0.3, 0.5),
    beta: Sequence[float] = (1.2, 0.45),
    window: Sequence[float] = (1.0, 2.0),
    rate: float = 1.0,
    max_delay: float = 20.0,
    eps: float = 0.1,
) -> SlowFastDelay:
    """Adults move between two sites; juveniles stay, and mature after a random time.

    n1' = (m2 n2 - m1 n1) / eps - mu1 n1 + beta1 times the integral of g1(s) n1(t - s), and
    likewise for n2. g1 is uniform on `window`, and g2(s) = rate^2 s exp(-rate s).
    """
    given = {"mu": mu, "beta": beta, "window": window}
    deaths, births, ends = (vector(*item, 2) for item in given.items())
    if not 0 <= ends[0] < ends[1] or not rate > 0:
        raise InputError("window must rise from 0 or more, and rate must be above 0.")

    def maturing(
        s: float, beta: np.ndarray = births, window: np.ndarray = ends, rate: float = rate
    ) -> jax.Array:
        uniform = ((window[0] <= s) & (s <= window[1])) / (window[1] - window[0])
        return jnp.diag(beta * jnp.array([uniform, rate**2 * s * jnp.exp(-rate * s)]))

    return SlowFastDelay(
        [[-m1, m2], [m1, -m2]],
        -np.diag(deaths),
        eps=eps,
        kernel=maturing,
        max_delay=max_delay,
        state=(3, 1),
        names=("n1", "n2"),
    )


ENTRIES = (
    Entry(
        "two-site-age",
        "age",
        two_site_age,
        "Continuous age on two sites, with migration that depends on age",
        "Auger et al. 2008, eq. 5.34-5.37",
        "illustrative",
    ),
    Entry(
        "juvenile-adult",
        "delay",
        juvenile_adult,
        "Adults on two sites, with a maturation delay at each",
        "Auger et al. 2008, eq. 5.68-5.69",
        "illustrative",
    ),
    Entry(
        "spread-maturation",
        "delay",
        spread_maturation,
        "Adults on two sites, with a distribution of maturation times at each",
        "Auger et al. 2008, eq. 5.48",
        "illustrative",
    ),
)
