"""The run of an equation with a kernel: Radau steps, and Gauss quadrature over the past."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.kinds.delay.pieces import ORDER, Pieces, fitted, gauss, refined
from lattice_agg.kinds.linear import radau

if TYPE_CHECKING:
    from lattice_agg.kinds.delay.model import DelayModel

TOLERANCE = 1e-6  # between two runs, of which the finer is about ten times nearer the truth
FIRST_STEPS = 6  # per slow time scale
HALVINGS, MOST_STEPS = 5, 200_000
GRADING = 1.3
FEW_JUMPS = 12  # up to which their echoes are followed
# From a step's start and its three nodes to the coefficients of the cubic through them.
TO_CUBIC = np.linalg.inv(np.append(0, radau.NODES)[:, None] ** np.arange(4))


def distributed_states(
    model: DelayModel, history: Callable[[float], np.ndarray], times: np.ndarray, constant: bool
) -> np.ndarray:
    """The states at `times`. Steps and quadrature panels are halved until that changes nothing."""
    problem = _Problem(model, history, constant)
    mesh, cuts = problem.meshes(times[-1])
    states, change = problem.solve(mesh, cuts, times), np.inf
    for _ in range(HALVINGS):
        mesh, cuts = _halved(mesh), _halved(cuts)
        coarse, states = states, problem.solve(mesh, cuts, times)
        change = _change(coarse, states)
        if change <= TOLERANCE or 2 * len(mesh) > MOST_STEPS:
            break
    if change > TOLERANCE:
        warnings.warn(
            f"The run has not converged: halving its steps still changes it by {change:.1g} of "
            "its size. Use a shorter duration, or a smoother kernel or history.",
            stacklevel=5,
        )
    return states


class _Problem:
    def __init__(
        self, model: DelayModel, history: Callable[[float], np.ndarray], constant: bool
    ) -> None:
        complete, self.to_state, self.to_sites = model.by_site()
        self.kernel, self.now = complete.pieces(), model.coefficients()[0]
        self.delays, self.delayed = complete.points()
        self.start, sites = history(0.0), len(complete.names)
        reach = max([self.kernel.edges[-1], *self.delays])
        if constant:
            self.past = Pieces(np.array([0, reach]), np.eye(ORDER, 1)[None] * self.start)
        else:
            past = fitted("The history", lambda ago: np.array([history(-s) for s in ago]), reach)
            # It is 0 beyond its last piece.
            self.past = Pieces(
                np.append(past.edges, 2 * reach), np.concatenate([past.series, 0 * past.series[:1]])
            )
        masses = self.kernel.masses().reshape(sites, sites) + np.abs(self.delayed).sum(axis=0)
        self.rate = max((np.abs(complete.instant) + masses).sum(axis=0).max(), 1 / reach)

    def meshes(self, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the steps, and the delays at which the quadrature is always split."""
        width = min([1 / (FIRST_STEPS * self.rate), *self.delays])
        if end / width > MOST_STEPS:
            raise InputError(f"That takes over {MOST_STEPS} steps. Use a shorter duration.")
        jumps = np.concatenate([[0], self.kernel.jumps(), self.delays])
        jumps = jumps if len(jumps) <= FEW_JUMPS else np.append(0, self.delays)
        # The start, and each jump of the history, sends a kink along each jump of the kernel.
        sources = np.append(0, -self.past.jumps()[:FEW_JUMPS])
        kinks = np.add.outer(sources, jumps).ravel()
        kinks = kinks[kinks >= 0]
        echoes = np.add.outer(kinks, jumps).ravel()
        # After each, the fast process needs a while to catch up.
        layer = max(0.12 / max(np.abs(self.now).max(), self.rate), 1e-7 * width)
        graded = layer * GRADING ** np.arange(np.log(4 * width / layer) / np.log(GRADING))
        later = np.add.outer(kinks, graded[graded > 1e-4 * width]).ravel()
        self.rough = _distinct(
            np.concatenate([kinks, graded[::4], -self.past.edges, echoes]), width
        )
        special = np.concatenate([kinks, echoes, graded, later, self.kernel.edges, [end]])
        mesh = _distinct(special[special <= end], min(width, end))
        mesh[-1] = end
        # Longer delays than `end` read only the history, which has edges of its own.
        edges = self.kernel.edges
        return refined(mesh, width), np.union1d(edges, refined(edges.clip(max=end), 4 / self.rate))

    def solve(self, mesh: np.ndarray, cuts: np.ndarray, times: np.ndarray) -> np.ndarray:
        widths, state, sites = np.diff(mesh), self.to_state @ self.start, len(self.start)
        size = len(state)
        cubics = np.zeros((len(widths), 4, size))

        def solution(when: np.ndarray) -> np.ndarray:
            step = np.searchsorted(mesh[1:-1], when)
            share, (a, b, c, d) = (
                (when - mesh[step]) / widths[step],
                cubics[step].transpose(1, 2, 0),
            )
            return (a + share * (b + share * (c + share * d))).T

        def by_site(when: np.ndarray, early: np.ndarray) -> np.ndarray:
            """The history never settled, so it keeps its own sites."""
            values = solution(when) @ self.to_sites.T
            if early.any():
                values[early] = self.past(-when[early])
            return values

        generators = np.broadcast_to(self.now, (1, 3, size, size))
        for step, (begin, width) in enumerate(zip(mesh, widths, strict=False)):
            spans = width * radau.NODES
            rules = [self._rule(cuts, begin + span, span) for span in spans]
            node = np.repeat(np.arange(3), [len(ago) for ago, _ in rules])
            ago, weights = map(np.concatenate, zip(*rules, strict=True))
            weights, since = (node == np.arange(3)[:, None]) * weights, spans[node] - ago
            matrices, own = self.kernel(ago).reshape(-1, sites, sites), since > 0
            known = by_site(begin + since, begin + since < 0) * ~own[:, None]
            forcing = weights @ (matrices @ known[..., None])[..., 0]
            for delay, matrix in zip(self.delays, self.delayed, strict=True):
                early = np.full(3, begin + width / 2 < delay)
                # Just before the node, which may lie on a jump of the history.
                forcing += by_site(begin + spans * (1 - 1e-9) - delay, early) @ matrix.T
            # The part of the integral that lies within this step is linear in its unknown stages.
            basis = (since[own, None] / width) ** np.arange(4) @ TO_CUBIC
            within = np.einsum("iq,qp,qab->ipab", weights[:, own], basis, matrices[own])
            within = self.to_state @ within @ self.to_sites
            forcing = forcing @ self.to_state.T + within[:, 0] @ state
            coupling = width * np.einsum("ki,ipab->kapb", radau.INTEGRALS, within[:, 1:])
            matrix = radau.stage_matrix(generators, widths[[step]])[0]
            stages = np.linalg.solve(
                matrix - coupling.reshape(matrix.shape),
                (state + width * radau.INTEGRALS @ forcing).ravel(),
            )
            cubics[step] = TO_CUBIC @ np.append(state, stages).reshape(4, -1)
            state = stages[-size:]
        return solution(times)

    def _rule(self, cuts: np.ndarray, time: float, span: float) -> tuple[np.ndarray, np.ndarray]:
        """Also split where the past is not smooth, and where the present step began."""
        moving = np.append(time - self.rough, span)
        return gauss(np.sort(np.append(cuts, moving[(moving > 0) & (moving < cuts[-1])])))


def _distinct(points: np.ndarray, width: float) -> np.ndarray:
    points = np.unique(points)
    return points[np.append(True, np.diff(points) > 1e-8 * width)]


def _halved(edges: np.ndarray) -> np.ndarray:
    return np.sort(np.append(edges, (edges[1:] + edges[:-1]) / 2))


def _change(coarse: np.ndarray, fine: np.ndarray) -> float:
    """Against the largest variable at nearby times, as an oscillation passes through 0."""
    from scipy.ndimage import maximum_filter1d

    usable = np.isfinite(fine).all(axis=1) & np.isfinite(coarse).all(axis=1)
    sizes = maximum_filter1d(np.abs(fine[usable]).max(axis=1), 1 + len(fine) // 50)
    misses = np.abs(fine[usable] - coarse[usable]).max(axis=1)
    return float((misses / (sizes + 1e-290)).max(initial=0))
