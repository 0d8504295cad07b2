"""Switches that no operation of the flow names: inside a Callback, at the knots of a table, or
where v / ‖v‖ turns round.

They show as steps of the flow, or of its Jacobian, along the path, and their direction as
 how much later lines beside the path come to the same step.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array, Indices, Mask
from ..core.polynomials import FIT_NODES, POWERS, PolynomialPath, fit
from ._encounters import Crossing, Fault, Place, Switching, Trouble
from ._kernels import SwitchKernels, in_batches
from ._passage import Passage
from ._signals import Signals
from ._slant import either_side, widened
from ._surfaces import side_at

_NAME = "a switch hidden in the flow, in a called function or where a divisor is zero"
_LEAST_STEP = 1e-5  # of the largest that a rate, or its slopes, are on the path
_PARTS, _MOST_DEPTH = 8, 17
_BESIDE, _ALONG = 1e-7, 1e-4  # of the signals' sizes: how far the lines lie apart, and reach
_NARROWINGS = 14
_SAME_PLACE = 100.0  # times the path's errors
_SHORT, _BENT = 1e-3, 1e-3  # of the longest piece, and of a state's greatest rate


def stepped_pieces(path: PolynomialPath, nx: int) -> Indices:
    """Those in which an integrator seems to have met a step: they are short, and a state's rate
    changes in them although the input does not."""
    widths = path.times[1:] - path.times[:-1]
    if len(widths) < 3 or not (short := widths < _SHORT * widths.max()).any():
        return np.zeros(0, np.intp)
    states, inputs = path.pieces[:, :, :nx], path.pieces[:, 1:, nx:]
    first, last = states[:, 1], POWERS @ states
    fastest = np.abs(first[~short] / widths[~short, None]).max(axis=0)
    bent = np.abs(last - first) > _BENT * (fastest * widths[:, None] + np.abs(first))
    steady = np.abs(inputs).sum(axis=1) <= _BENT * np.abs(path.pieces[:, 0, nx:]).max(axis=0)
    return np.flatnonzero(short & bent.any(axis=1) & steady.all(axis=1))


def unexplained_steps(kernels: SwitchKernels, signals: Signals) -> Indices:
    """The ``stepped_pieces`` in which no known switch changes sign."""
    if not len(index := stepped_pieces(signals.path, signals.nx)):
        return index
    first, last = (
        np.sign(kernels.levels(signals.points(index, np.full(len(index), theta)))[0])
        for theta in (0.0, 1.0)
    )
    return index[(first == last).all(axis=1)]


class HiddenSwitches:
    def __init__(self, kernels: SwitchKernels, signals: Signals, order: int) -> None:
        self._kernels, self._signals, self._order = kernels, signals, order
        count = len(signals.widths)
        self._ends = signals.points(np.array([0, count - 1]), np.array([0.0, 1.0]))
        middles = signals.points(np.arange(count), np.full(count, 0.5))
        sizes = np.abs(self._read(np.vstack([self._ends, middles]))).max(axis=(0, 2))
        floor = signals.scales[1 : 1 + signals.nx] / signals.scales[0]
        self._least = _LEAST_STEP * np.maximum(sizes, floor)[:, None]

    def _read(self, points: Array) -> Array:
        """Shape (n, nx, m): each rate, and for the second order its slopes in (x, u, p)."""
        if self._order == 1:
            values = in_batches(self._kernels.rates, points)[0][:, :, None]
        else:
            flows, jacobians = in_batches(self._kernels.flow, points)
            slopes = jacobians.reshape(*flows.shape, -1) * self._signals.scales
            values = np.concatenate([flows[:, :, None], slopes[:, :, 1:]], axis=2)
        return np.where(np.isfinite(values), values, 0.0)

    def found(self, pieces: Indices) -> Switching:
        """In those pieces, and at the path's ends."""
        found, last = Switching([], []), np.full(len(self._ends[0]), np.inf)
        start, end = self._ends
        places: list[tuple[Place, Array]] = [("start", start)]
        places += [("inside", y) for y in self._steps(pieces) if not self._is_at(y, end)]
        for place, near in [*places, ("end", end)]:
            if self._is_at(near, last) or self._is_on_a_known_switch(near):
                continue
            if (met := self._met(near, place)) is not None:
                last = near
                if isinstance(met, Crossing):
                    found.crossings.append(met)
                    continue
                found.faults.append(met)
                if met.of_motion:
                    break
        return found

    def _is_at(self, point: Array, other: Array) -> bool:
        return bool((np.abs(point - other) <= _SAME_PLACE * self._signals.errors).all())

    def _is_on_a_known_switch(self, point: Array) -> bool:
        values, gradients = self._kernels.levels(point[None])
        return bool((np.abs(values) < np.abs(gradients) @ self._signals.errors).any())

    def _steps(self, index: Indices) -> Iterator[Array]:
        """The points, in order, around which no cell is small enough for a polynomial to fit."""
        signals, count = self._signals, len(index)
        starts, width = np.zeros(count), 1.0
        found: list[tuple[int, float]] = []
        for _ in range(_MOST_DEPTH):
            thetas = starts[:, None] + width * FIT_NODES
            points = signals.points(np.repeat(index, len(FIT_NODES)), thetas.ravel())
            values = (self._read(points) / self._least).reshape(*thetas.shape, -1)
            misfits = fit(values)[1].max(axis=1)
            # Noise fits nowhere, and must not crowd out the steps.
            rough = (misfits > 0.1) & (misfits.argsort()[::-1].argsort() < 8 * count + 256)
            spans = np.ptp(points.reshape(*thetas.shape, -1), axis=1)
            small = (spans <= signals.nudges).all(axis=1)
            found += zip(index[rough & small].tolist(), starts[rough & small].tolist())
            if not (kept := rough & ~small).any():
                break
            width /= _PARTS
            starts = (starts[kept, None] + width * np.arange(_PARTS)).ravel()
            index = np.repeat(index[kept], _PARTS)
        for piece, theta in sorted(found):
            yield signals.points(np.array([piece]), np.array([theta]))[0]

    def _met(self, near: Array, place: Place) -> Crossing | Fault | None:
        """None if nothing steps within the path's errors of that point."""
        kernels, signals = self._kernels, self._signals
        velocity = np.nan_to_num(side_at(kernels, signals, near, 0 * near, place != "end").velocity)
        within, nudge, reach = (
            1 / np.abs(velocity / sizes).max()
            for sizes in (signals.errors, signals.nudges, _ALONG * signals.scales)
        )
        tick = signals.tick * kernels.reads_time
        within, nudge = max(within, 4 * nudge, 4 * tick), max(nudge, 4 * tick)
        either_way = near + np.outer([-within, within], velocity)
        if np.isnan(in_batches(kernels.rates, either_way)[0]).any():
            return None  # the edge of a function's range, which the motion does not cross
        (offset,), (step,) = self._step_on(near[None], velocity, within)
        if step < 1:
            return None
        point, beside = near + offset * velocity, _BESIDE * signals.scales
        beside[0] = max(beside[0], 16 * signals.tick)

        def read(beside: Array) -> tuple[Array, Mask]:
            offsets, steps = self._step_on(point + either_side(beside), velocity, reach)
            met = np.logical_and(*np.split(steps > step / 8, 2))  # sign(0) halves a step
            return np.subtract(*np.split(offsets, 2)) / (2 * beside), met

        gradient, met = read(beside)
        gradient = widened(read, gradient, beside, signals.scales, tick)
        before = side_at(kernels, signals, point, -nudge * velocity, later=False)
        after = side_at(kernels, signals, point, nudge * velocity, later=True)
        time = float((point if place == "inside" else near)[0])
        of_motion = bool(gradient[1 : 1 + signals.nx][~kernels.held].any())
        names = kernels.mode.name, _NAME
        fault = Fault(Trouble.GRAZES, *names, (time, time), gradient[1:], of_motion, self._order)
        onward = [gradient @ side.velocity > 0 for side in (before, after)]
        if not met.all():
            return fault
        if not {"start": onward[1], "inside": all(onward), "end": onward[0]}[place]:
            return fault._replace(trouble=Trouble.SLIDES)
        flow_steps = (np.abs(after.flow - before.flow) > self._least[:, 0]).any()
        if self._order > 1 and flow_steps and gradient[1:].any():
            return fault._replace(trouble=Trouble.HIDDEN)
        passage = Passage(gradient, np.zeros((len(point), len(point))), before, after)
        return Crossing(
            time, place, [passage], [], all(onward), fault, signals.scales, signals.errors
        )

    def _step_on(self, points: Array, velocity: Array, reach: float) -> tuple[Array, Array]:
        """On the line through each point, within ``reach`` seconds either way: when the largest
        step comes, and how many times the least it is."""
        times = np.tile(reach * np.linspace(-1, 1, _PARTS + 1), (len(points), 1))
        rows = np.arange(len(points))
        for _ in range(_NARROWINGS):
            places = points[:, None] + times[:, :, None] * velocity
            values = self._read(places.reshape(-1, len(velocity))) / self._least
            changes = np.diff(values.reshape(*times.shape, -1), axis=1)
            # Next to the usual change, so that a steep slope is not taken for a step. There
            # are enough parts for the usual one to be neither half of a step through sign(0).
            steps = np.abs(changes - np.median(changes, axis=1, keepdims=True)).max(axis=2)
            k = (steps >= 0.9 * steps.max(axis=1, keepdims=True)).argmax(axis=1)  # the first half
            if steps.max() < 0.5:
                break
            times = np.linspace(times[rows, k], times[rows, k + 1], _PARTS + 1, axis=1)
        return times[:, _PARTS // 2], steps[rows, k]
