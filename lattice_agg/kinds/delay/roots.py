"""The rightmost root of det(L + the sum of B exp(-z r) - z I) = 0."""

import numpy as np
import scipy.optimize

from lattice_agg.base.errors import ConvergenceError

COLLOCATION_POINTS = (24, 48, 96, 192)
LARGEST_EXPONENT = 600
MOST_SHIFTS, LARGEST_MATRIX = 60, 4000


def rightmost_root(
    now: np.ndarray,
    delayed: np.ndarray,
    delays: np.ndarray,
    counts: tuple[int, ...] = COLLOCATION_POINTS,
) -> complex:
    previous = np.inf
    for points in counts:
        roots = np.linalg.eigvals(_shift_generator(now, delayed, delays, points))
        root = _polished(roots[np.argmax(roots.real)], now, delayed, delays)
        if abs(root.real - previous) <= 1e-7 * (1 + abs(root)):
            return root
        previous = root.real
    raise ConvergenceError(
        "The rightmost root did not settle: the delays span too many oscillations. "
        "Estimate the growth from a simulation."
    )


def _shift_generator(
    now: np.ndarray, delayed: np.ndarray, delays: np.ndarray, points: int
) -> np.ndarray:
    """The equation as an ODE for the history at Chebyshev points; its spectrum nears the roots."""
    chebyshev = np.polynomial.chebyshev
    nodes = np.cos(np.pi * np.arange(points + 1) / points)  # 1 is now; -1 the longest delay ago
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, points))
    slopes = chebyshev.chebvander(nodes, points - 1) @ chebyshev.chebder(to_series)
    generator = np.kron(slopes * 2 / delays.max(), np.eye(len(now)))
    at_delays = chebyshev.chebvander(1 - 2 * delays / delays.max(), points) @ to_series
    generator[: len(now)] = np.einsum("dp,dab->apb", at_delays, delayed).reshape(len(now), -1)
    generator[: len(now), : len(now)] += now
    return generator


def _polished(root: complex, now: np.ndarray, delayed: np.ndarray, delays: np.ndarray) -> complex:
    """Secant steps towards a z that is an eigenvalue of L + the sum of B exp(-z r)."""

    def mismatch(z: complex) -> complex:
        gaps = np.linalg.eigvals(now + np.tensordot(np.exp(-z * delays), delayed, 1)) - z
        return gaps[np.argmin(np.abs(gaps))]

    step = 1e-6 * (1 + abs(root))
    for _ in range(3):
        root -= mismatch(root) * step / (mismatch(root + step) - mismatch(root))
    return root


def kernel_root(now: np.ndarray, delayed: np.ndarray, delays: np.ndarray) -> complex:
    """The same for the many terms of a quadrature.

    If no variable holds another back, the root is real and is the only zero of a falling function.
    That is safe also where a long tail makes collocation ill-conditioned.
    """
    acting = delayed.any(axis=(1, 2))
    delayed, delays = delayed[acting], delays[acting]
    if not acting.any():
        return complex(max(np.linalg.eigvals(now), key=np.real))
    # A fitted kernel may dip below 0 by a trifle, next to a jump or a zero.
    negative = np.minimum(delayed, 0).sum(axis=0) < -1e-9 * np.abs(delayed).sum(axis=0)
    if negative.any() or (now - np.diag(np.diag(now))).min() < -1e-14 * np.abs(now).max():
        return _shifted_root(now, delayed, delays)

    def excess(z: float) -> float:
        factors = np.exp(np.minimum(-z * delays, LARGEST_EXPONENT))
        return np.linalg.eigvals(now + np.tensordot(factors, delayed, 1)).real.max() - z

    # The function falls at least as fast as -z, so the root lies between 0 and its value there.
    reach = np.sign(at_zero := excess(0)) / delays.max()
    while excess(reach) * at_zero > 0:
        reach *= 1.5
    root = scipy.optimize.brentq(excess, 0, reach, xtol=1e-15 / delays.max()) if reach else 0.0
    if -root * delays.max() > LARGEST_EXPONENT:
        raise ConvergenceError("exp(-z s) overflows at the growth rate z. Lower max_delay.")
    return complex(root)


def _shifted_root(now: np.ndarray, delayed: np.ndarray, delays: np.ndarray) -> complex:
    """Collocation sees only roots near the imaginary axis, so that is moved to the rightmost."""

    def shifted(shift: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        terms = delayed * np.exp(np.minimum(-shift * delays, LARGEST_EXPONENT))[:, None, None]
        sizes = np.abs(terms).max(axis=(1, 2))
        felt = delays <= delays[sizes > 1e-16 * sizes.max()].max(initial=delays.min())
        return now - shift * np.eye(len(now)), terms[felt], delays[felt]

    shift = 0.0
    for _ in range(MOST_SHIFTS):
        own = shifted(shift)
        move = np.linalg.eigvals(_shift_generator(*own, COLLOCATION_POINTS[1])).real.max()
        shift += move
        if abs(move) * own[2].max() < 1:
            break
    own = shifted(shift)
    # Enough points for the quickest oscillation that the delayed terms could sustain.
    strength, rates = np.abs(own[1]).sum(axis=(0, 1)).max(), np.linalg.eigvals(own[0])
    frequency = strength + np.abs(rates[rates.real > -2 * strength].imag).max(initial=0)
    needed = COLLOCATION_POINTS[0] + frequency * own[2].max() / 2
    counts = tuple(int(n) for n in needed * 1.5 ** np.arange(4) if n * len(now) <= LARGEST_MATRIX)
    return shift + rightmost_root(*own, counts)
