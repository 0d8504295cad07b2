"""Layers: where a flow changes so steeply that its Jacobian along the path cannot be trusted.

A path passes tanh(s / 1e-10) as it would sign(s), and differences across a step give a spike that
the flow does not have. Each is taken for one step, between branches that are read outside it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Indices, Mask
from ..core.polynomials import FIT_NODES, fit
from ._defects import defects
from ._encounters import Crossing, Fault, Place, Switching, Trouble
from ._kernels import SwitchKernels, in_batches
from ._passage import Passage, Side
from ._signals import Signals
from ._slant import either_side, narrowed, widened
from ._surfaces import side_at

_NAME = "a switch hidden in the flow, in a steep or called function or where a divisor is zero"
_LEAST_STEP = 1e-5  # of the largest that a rate is on the path
_PARTS, _MOST_DEPTH = 8, 17
# Of the signals' sizes: the distances at which branches are read, and how far lines lie apart.
_THINNEST, _THICKEST, _BESIDE = 1e-9, 4e-3, 1e-6
_RUNGS = _THINNEST * 2.0 ** np.arange(np.log2(4 * _THICKEST / _THINNEST))
_SETTLED = 3.0  # times the distance: the share of the step that may lie beyond it
_LEAST_LOST = 1e-4  # of the step
_LEVEL = 0.499  # of the step: its middle, but off the value of sign(0)
_HALVINGS = 48
_NEARER = 16.0  # than a nudge, the lines may lie
_SAME = 1e-3
_POLE = 0.05  # of the step: what the Jacobian at its edge may add over its thickness
_FOLLOWING = 16  # pieces


class _Layer(NamedTuple):
    """On the line from ``near`` along ``velocity``, the flow takes its ``step`` within ``reach``
    seconds either way, which is the share ``thickness`` of the signals' sizes."""

    near: Array
    velocity: Array
    reach: float
    thickness: float
    step: Array
    settled: bool


class Layers:
    def __init__(self, kernels: SwitchKernels, signals: Signals, order: int) -> None:
        self._kernels, self._signals, self._order = kernels, signals, order
        self._tick = signals.tick * kernels.reads_time  # to which the flow sees the time rounded
        count = len(signals.widths)
        self._ends = signals.points(np.array([0, count - 1]), np.array([0.0, 1.0]))
        middles = signals.points(np.arange(count), np.full(count, 0.5))
        sizes = np.abs(self._rates(np.vstack([self._ends, middles]))).max(axis=0)
        floor = signals.scales[1 : 1 + signals.nx] / signals.scales[0]
        self._least = _LEAST_STEP * np.maximum(sizes, floor)

    def _rates(self, points: Array) -> Array:
        values = in_batches(self._kernels.rates, points)[0]
        return np.where(np.isfinite(values), values, 0.0)

    def found(self, pieces: Indices) -> Switching:
        found, done = Switching([], []), -np.inf
        lost = (defects(self._kernels, self._signals, pieces) / self._least).max(axis=1)
        starts, ends = (self._signals.origin + self._signals.path.times[pieces + k] for k in (0, 1))
        for piece, theta, width in self._roughest(pieces[lost > 1]):
            near = self._signals.points(np.array([piece]), np.array([theta]))[0]
            if near[0] <= done:
                continue
            done = near[0] + 2 * width * self._signals.widths[piece]
            if (layer := self._layer_at(near)) is None:
                continue
            # Taking it for a step has an error too, which grows with its thickness.
            size = np.abs(layer.step / self._least).max()
            within = (starts <= near[0] + layer.reach) & (near[0] - layer.reach <= ends)
            if lost[within].max(initial=0.0) < size * max(_LEAST_LOST, layer.thickness / 4):
                continue
            done = near[0] + layer.reach
            if isinstance(met := self._met(layer, piece), Crossing):
                found.crossings.append(met)
                done = max(done, met.span[1])
            elif met is not None:
                found.faults.append(met)
                if met.of_motion:
                    break
        return found

    def _roughest(self, index: Indices) -> list[tuple[int, float, float]]:
        """The piece, middle and width of the smallest cells in which no polynomial fits the flow,
        if they are thin. In the order of time."""
        signals, most = self._signals, 8 * len(index) + 256
        found: list[tuple[int, float, float]] = []
        starts, width = np.zeros(len(index)), 1.0
        for _ in range(_MOST_DEPTH):
            if not len(index):
                break
            parts = starts[:, None] + width * np.arange(_PARTS) / _PARTS
            thetas = parts[:, :, None] + width * FIT_NODES / _PARTS
            points = signals.points(np.repeat(index, thetas[0].size), thetas.ravel())
            values = (self._rates(points) / self._least).reshape(*thetas.shape, -1)
            misfits = fit(values)[1].max(axis=2)
            # Noise fits nowhere, and must not crowd out the layers.
            rough = misfits > max(0.1, np.sort(misfits, axis=None)[-most:][0])
            spans = np.ptp(points.reshape(len(index), -1, points.shape[1]), axis=1) / signals.scales
            instant = spans[:, 0] * signals.scales[0] < 2 * self._tick
            spans[:, 0] -= signals.tick / signals.scales[0]  # no cell around a tick spans less
            rough[instant | (spans.max(axis=1) < _THINNEST / 4)] = False
            last = ~rough.any(axis=1) & (spans.max(axis=1) < _THICKEST)
            found += [(k, a + width / 2, width) for k, a in zip(index[last], starts[last])]
            index, starts, width = index[np.nonzero(rough)[0]], parts[rough], width / _PARTS
        return sorted(found)

    def _layer_at(self, near: Array) -> _Layer | None:
        """The thinnest beyond which the Jacobian accounts for the flow, if the flow steps."""
        kernels, signals = self._kernels, self._signals
        velocity = np.nan_to_num(side_at(kernels, signals, near, 0 * near, True).velocity)
        unit = 1 / np.abs(velocity / signals.scales).max()
        rungs = _RUNGS[min(4 * self._tick / unit, _RUNGS[-3]) <= _RUNGS]
        reaches = np.maximum(unit * rungs, 4 * self._tick)
        offsets = np.r_[-reaches, reaches][:, None]
        flows, jacobians = in_batches(kernels.flow, near + offsets * velocity)
        with np.errstate(invalid="ignore"):
            rises = offsets * (jacobians.reshape(*flows.shape, -1) @ velocity)
            before, after = np.split((flows - rises) / self._least, 2)
            steps, kinks = after - before, np.abs(np.add(*np.split(rises / self._least, 2)))
            sizes = np.abs(steps).max(axis=1)
            # A kink beside the middle of the line would pass for a step.
            clear = (np.abs(steps) > 1 + 2 * kinks).any(axis=1)
            changes = np.abs(np.diff(steps, axis=0)).max(axis=1)
            beyond = np.maximum(changes[:-1], changes[1:])
            settled = clear[:-2] & (beyond <= _SETTLED * rungs[:-2] * sizes[:-2])
        # Unsettled, it is either thick enough for the Jacobian, or a step with no clear branches.
        if not (settled.any() or (clear[0] and changes[0] < _SAME * sizes[0])):
            return None
        k = int(settled.argmax())
        return _Layer(near, velocity, reaches[k], rungs[k], steps[k] * self._least, settled[k])

    def _met(self, layer: _Layer, piece: int) -> Crossing | Fault | None:
        kernels, signals = self._kernels, self._signals
        near, velocity, reach = layer.near, layer.velocity, layer.reach
        sizes = np.abs(layer.step / self._least)
        rates = np.argsort(-sizes)[: (sizes > max(1, _SAME * sizes.max())).sum()]
        offset, gradient = self._surface(layer, rates[0])
        point, thickness = near + offset * velocity, reach + abs(offset)
        before = side_at(kernels, signals, point, -thickness * velocity, later=False)
        after = side_at(kernels, signals, point, thickness * velocity, later=True)
        if not gradient[1:].any():
            return None
        at_ends = (np.abs(self._ends - point) < 4 * _THICKEST * signals.scales).all(axis=1)
        at_ends &= np.abs((self._ends - point) @ gradient) < thickness
        place: Place = "start" if at_ends[0] else "end" if at_ends[1] else "inside"
        time = float({"start": self._ends[0], "inside": point, "end": self._ends[1]}[place][0])
        of_motion = bool(gradient[1 : 1 + signals.nx][~kernels.held].any())
        names = kernels.mode.name, _NAME
        fault = Fault(Trouble.BLURRED, *names, (time, time), gradient[1:], of_motion, self._order)
        onward = [gradient @ side.velocity > 0 for side in (before, after)]
        if not {"start": onward[1], "inside": all(onward), "end": onward[0]}[place]:
            stays = self._stays_inside(before, after, rates[0], piece)
            return None if stays else fault._replace(trouble=Trouble.SLIDES)
        if not layer.settled or self._has_pole(layer, point, (before, after)):
            return fault
        allowed = _SAME * np.abs(gradient) @ signals.scales
        for rate in rates[1:]:
            if np.abs(self._surface(layer, rate)[1] - gradient) @ signals.scales > allowed:
                return fault._replace(trouble=Trouble.TWO_AT_ONCE)
        passages = [Passage(gradient, np.zeros((len(point), len(point))), before, after)]
        known = signals.scales, signals.errors, thickness
        crossing = Crossing(time, place, passages, [], all(onward), fault, *known)
        if self._order > 1:
            return fault._replace(trouble=Trouble.HIDDEN, span=crossing.span)
        return crossing

    def _surface(self, layer: _Layer, rate: int) -> tuple[float, Array]:
        """When the line comes to the middle of that rate's step; and the gradient of s, with ṡ = 1,
        from how much later the lines beside it do."""
        signals = self._signals

        def read(beside: Array) -> tuple[Array, Mask]:
            times, met = self._arrivals(layer, rate, either_side(beside))
            gaps = np.subtract(*np.split(times, 2))
            gaps[np.abs(gaps) < _SAME * _BESIDE * layer.reach] = 0.0
            return gaps / (2 * beside), np.logical_and(*np.split(met, 2))

        beside = _BESIDE * signals.scales
        beside[0] = max(beside[0], 16 * signals.tick)
        (offset,), (met,) = self._arrivals(layer, rate, 0 * beside[None])
        if not met:
            return float(offset), read(beside)[0]
        gradient, beside = narrowed(read, beside, signals.nudges / _NEARER)
        return float(offset), widened(read, gradient, beside, signals.scales, self._tick)

    def _arrivals(self, layer: _Layer, rate: int, offsets: Array) -> tuple[Array, Mask]:
        """When each of the lines so far beside the layer's comes to that step, and if it does."""
        points, velocity, step = layer.near + offsets, layer.velocity, layer.step[rate]
        origin = layer.near - layer.reach * velocity
        flow, jacobian = self._kernels.flow(origin)
        slopes = np.nan_to_num(jacobian.reshape(self._signals.nx, -1)[rate])

        def is_past(times: Array) -> Mask:
            places = points + times[:, None] * velocity
            branch = flow[rate] + (places - origin) @ slopes
            return np.asarray((self._rates(places)[:, rate] - branch) / step > _LEVEL)

        # No farther than need be, where there may be another step.
        widths = np.full(len(points), layer.reach)
        while (missed := is_past(-widths) | ~is_past(widths)).any() and (
            widths.max() < layer.reach / layer.thickness * _THICKEST
        ):
            widths[missed] *= 4
        times = np.zeros(len(points))
        for _ in range(_HALVINGS):
            widths /= 2
            times += np.where(is_past(times), -widths, widths)
        return times, ~missed

    def _has_pole(self, layer: _Layer, point: Array, sides: tuple[Side, Side]) -> bool:
        """Whether the Jacobian still grows towards the layer, as across the line of v / ‖v‖."""
        scales, size = self._signals.scales, np.abs(layer.step / self._least).max()
        for side in sides:
            farther = self._kernels.flow(point + 4 * (side.point - point))[1]
            growth = np.abs(side.jacobian - farther.reshape(side.jacobian.shape)) @ scales
            if (growth * layer.thickness / self._least > _POLE * size).any():
                return True
        return False

    def _stays_inside(self, before: Side, after: Side, rate: int, piece: int) -> bool:
        """Whether the path goes on between the branches, where the Jacobian tells of the layer."""
        index = np.arange(piece, min(piece + _FOLLOWING, len(self._signals.widths)))
        values = self._rates(self._signals.points(index, np.ones(len(index))))[:, rate]
        shares = (values - before.flow[rate]) / (after.flow - before.flow)[rate]
        return bool(np.mean(np.abs(shares - 0.5) < 0.5 - _SAME) > 0.5)
