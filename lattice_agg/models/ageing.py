"""Linear models in which age matters: an age-structured PDE, and one with delays."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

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
)
