"""From arc to arc: what happens where a branch stops attracting."""

import dataclasses
from typing import Literal

import numpy as np

from lattice_agg.base.display import brief
from lattice_agg.base.errors import AggregationError, ConvergenceError
from lattice_agg.kinds.ode.jumps.arc import Arc, End
from lattice_agg.kinds.ode.jumps.dormant import Dormant
from lattice_agg.kinds.ode.jumps.field import Field, Point
from lattice_agg.kinds.ode.jumps.planes import WithPlane, invariant_plane
from lattice_agg.kinds.ode.jumps.relax import SEED, NoRest, relax, with_exact_zeros
from lattice_agg.systems.jump import Jump

PUSH = 1e-3  # past a fold, along the direction in which the state was moving
FLAT = 1e-3  # a quantity counts as 0 if it is this share of its values nearby
VISIBLE = 0.03  # without a delay, a smaller move is one branch running on into the next
MOST_PLANES, MOST_AT_ONCE, MOST_ARCS = 6, 20, 20_000

AVERAGE = "If it cycles, aggregate(system, average=True) averages over the cycle."


class _Crossing(Exception):
    """Branches cross, or the run sits on one that repels, and no variable is 0 there."""

    def __init__(self, point: Point, earlier: Point, refusal: AggregationError) -> None:
        self.point, self.earlier, self.refusal = point, earlier, refusal


class Journey:
    """One run at order 0.

    Attributes:
        states: the fast equilibrium at each output time.
        changes: the time and the name of each change of branch, with a jump or without.
    """

    def __init__(self, field: Field, start: np.ndarray, times: np.ndarray) -> None:
        self._field, self._start, self._times = field, start, times
        self.states: list[np.ndarray] = []
        self.jumps: list[Jump] = []
        self.changes: list[tuple[float, str]] = []

    def run(self, tolerance: float, stiff: bool = False) -> None:
        for _ in range(MOST_PLANES):
            try:
                with np.errstate(all="ignore"):
                    return self._run(tolerance, stiff)
            except _Crossing as crossing:
                refusal = crossing.refusal
                plane = invariant_plane(self._field, crossing.point, crossing.earlier)
                if plane is None:
                    break
                # The delay counts from the arrival on that plane, so the run begins again.
                self._field = WithPlane(self._field, plane)
        raise refusal

    def _run(self, tolerance: float, stiff: bool) -> None:
        field, time, hurried = self._field, 0.0, 0
        self.states, self.jumps, self.changes = [], [], []
        start = field.extended(self._start)
        self._sides = np.where(start < 0, -1.0, 1.0)
        point = self._relax(start, field.at(start), time, "from the start")
        depths = np.where(start == 0, -np.inf, 0)
        depths[~field.staying_zero(point, start == 0)] = 0
        for _ in range(MOST_ARCS):
            dormant = Dormant(field, point, depths)
            arc = Arc(field, point, dormant, time, self._times)
            field.set_least_scale(0 * point.scale)
            end = arc.follow(self.states, tolerance, stiff)
            if end.reason == "up":
                self.states = [state[: field.variables] for state in self.states]
                return
            hurried = hurried + 1 if end.time - time < 1e-5 * arc.pace else 0
            time, depths = end.time, dormant.per_variable(end.depths)
            if end.reason == "stalled" or hurried > MOST_AT_ONCE:
                break
            self._note_sides(end.earlier)
            field.set_least_scale(0.1 * end.earlier.scale)
            end = end._replace(point=field.at(end.point.state))
            if end.reason == "wakes":
                point = self._wake(end, dormant)
            elif end.reason == "neutral":
                point = self._pass_neutral(end, ~dormant.zero)
            else:  # the fast part is not smooth here: step over, and see where it leads
                step, state, free = 1e-7 * arc.pace, end.point.state.copy(), ~dormant.zero
                state[free] += step * end.point.scale[free] * end.point.push(free, end.point.slow)
                point = self._relax(state, field.at(state), time := time + step, "after a fold")
                if end.point.distance(point.state) > PUSH:
                    self._note("fold", end, point)
            depths[point.state != 0] = 0
        raise ConvergenceError(
            f"The aggregated run stalled at {self._where(time, end.point)}: the solution blows "
            "up, is stiff, or changes branch without end. Use a shorter duration, stiff=True, or "
            "the complete model."
        )

    def _wake(self, end: End, dormant: Dormant) -> Point:
        point, state = end.point, end.point.state.copy()
        margins = dormant.margins(point, end.depths)
        waking = margins <= max(margins.min(), 0) + 1e-12 * dormant.typical_rates
        if (waking & dormant.oscillating(point)).any():
            raise self._hopf(end)
        self._sides = np.where(dormant.inflow, np.sign(point.slow), self._sides)
        for index in np.flatnonzero(waking):
            own = dormant.groups[index]
            links = point.jacobian[own][:, own] * np.outer(self._sides[own], self._sides[own])
            if (links - np.diag(np.diag(links))).min() < -1e-9 * np.abs(links).max():
                raise self._refusal(
                    end, "The run leaves an invariant branch", "to which side is not determined"
                )
            state[own] = self._sides[own] * SEED * point.scale[own]
        after = self._relax(state, point, end.time, "after an exchange")
        delayed = (dormant.rates(point).real > FLAT * dormant.typical_rates)[waking].any()
        if delayed or point.distance(after.state) > VISIBLE:
            self._note("exchange", end, after)
        else:
            self.changes.append((end.time, "exchange"))
        return after

    def _pass_neutral(self, end: End, free: np.ndarray) -> Point:
        field, point = self._field, end.point
        jacobian, along = point.restricted(free)
        block = along.T @ jacobian @ along
        if abs(point.leading(free).imag) > 1e-6 * np.abs(block).max():
            raise self._hopf(end)
        landed = with_exact_zeros(field, point, point.totals, 1e-5)
        if field.staying_zero(landed, landed.state == 0)[free].any():
            self.changes.append((end.time, "exchange"))
            return landed
        left, _, right = np.linalg.svd(block)
        across, onward = along @ left[:, -1], along @ right[-1]
        # How the totals unbalance the neutral direction, here and at states nearby.
        samples = field.samples(point, ~free)
        nearby = [field.at(state)._replace(scale=point.scale) for state in samples]
        lever, others = across @ jacobian, [across @ p.scaled(free)[0] for p in nearby]
        if np.abs(lever).max() < FLAT * np.abs(others).max():
            why = "no invariant plane holds the run, so which one it takes depends on eps"
            raise _Crossing(point, end.earlier, self._refusal(end, "Two branches cross", why))
        drives = np.array([lever @ point.push(free, p.slow) for p in (point, *nearby)])
        if abs(drives[0]) <= FLAT * np.abs(drives - drives[0]).max():
            raise self._refusal(
                end,
                "The run meets a canard point",
                "the slow flow does not cross the fold there, so the complete model may follow "
                "the repelling branch for a time that depends on eps",
            )
        # Beyond the fold, the drive is all that is left of the fast process in that direction.
        state, side = point.state.copy(), np.sign(drives[0] * (across @ onward))
        state[free] += side * PUSH * point.scale[free] * onward
        after = self._relax(state, point, end.time, "after a fold")
        self._note("fold", end, after)
        return after

    def _relax(self, state: np.ndarray, source: Point, time: float, when: str) -> Point:
        self._note_sides(source._replace(state=state))
        try:
            point = relax(self._field, state, source.totals)
        except NoRest as failure:
            where = self._where(time, source)
            if (stuck := failure.repelling) is None:
                raise AggregationError(
                    f"The fast process reaches no equilibrium {when}, at {where}: it cycles, or "
                    f"grows without bound. {AVERAGE} Otherwise use the complete model."
                ) from None
            refusal = AggregationError(
                f"At {where} the fast process sits on an equilibrium that does not attract, "
                f"{brief(stuck.state[: self._field.variables])}, so its branch is not determined. "
                "Start a little to one side, or use the complete model."
            )
            raise _Crossing(stuck, stuck, refusal) from None
        self._note_sides(point)
        return point

    def _note_sides(self, point: Point) -> None:
        """A variable that dies out comes back with the sign that it had."""
        self._sides = np.where(point.state != 0, np.sign(point.state), self._sides)

    def _note(self, kind: Literal["fold", "exchange"], end: End, after: Point) -> None:
        first, last = (point.state[: self._field.variables] for point in (end.point, after))
        if self.jumps and self.jumps[-1].time == end.time:  # one jump has set off another
            self.jumps[-1] = dataclasses.replace(self.jumps[-1], after=last)
        elif end.time > 0:  # at the start it is part of settling
            totals = end.point.totals[: self._field.total_count].copy()
            self.jumps.append(Jump(float(end.time), totals, kind, first, last))
            self.changes.append((end.time, kind))

    def _where(self, time: float, point: Point) -> str:
        return f"time {time:.6g} and the totals {brief(point.totals[: self._field.total_count])}"

    def _refusal(self, end: End, what: str, why: str, advice: str = "") -> AggregationError:
        return AggregationError(
            f"{what} at {self._where(end.time, end.point)}: {why}. {advice}"
            "End the run before then, or use the complete model."
        )

    def _hopf(self, end: End) -> AggregationError:
        return self._refusal(
            end,
            "The run meets a fast Hopf point",
            "the fast process begins to oscillate, after a delay that is not computed",
            "Beyond it, aggregate(system, average=True) averages over a fast cycle. ",
        )
