"""A step may be found both as a switch and as a layer, and must count once."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Indices
from ._encounters import Crossing, Switching, Trouble
from ._kernels import SwitchKernels
from ._signals import Signals
from ._surfaces import side_at

_LEAST_STEP = 1e-6  # of a rate
_FARTHER = 1e-4  # of the signals' sizes
_STEEPER = 10.0


def apart_from(
    named: Switching, kernels: SwitchKernels, signals: Signals, index: Indices
) -> Indices:
    """Those of the pieces that no sharp step of a ``named`` switch, and no fault, makes rough."""
    starts, ends = (signals.origin + signals.path.times[index + k] for k in (0, 1))
    spans = [each.span for each in named.crossings if _is_sharp_step(each, kernels, signals)]
    for fault in (each for each in named.faults if each.of_motion):
        spans.append((fault.span[0], np.inf if fault.trouble is Trouble.SLIDES else fault.span[1]))
    apart = np.ones(len(index), dtype=bool)
    for first, last in spans:
        apart[np.searchsorted(ends, first) : np.searchsorted(starts, last, "right")] = False
    return index[apart]


def _is_sharp_step(crossing: Crossing, kernels: SwitchKernels, signals: Signals) -> bool:
    """It is not if the flow has only a kink there, or is far steeper beside it than farther on."""
    before, after = crossing.side(later=False), crossing.side(later=True)
    step, states = np.abs(after.flow - before.flow), slice(1, 1 + signals.nx)
    least = _LEAST_STEP * (np.abs(before.flow) + signals.scales[states] / signals.scales[0])
    for side, way in ((before, -1), (after, 1)):
        seconds = _FARTHER / np.abs(side.velocity / signals.scales).max()
        slope = np.abs(side.acceleration[states])
        if (steep := slope * seconds > (step + least) / _STEEPER).any():
            far = side_at(kernels, signals, side.point, way * seconds * side.velocity, way > 0)
            if (steep & (slope > _STEEPER * np.abs(far.acceleration[states]))).any():
                return False
    return bool((step > least).any())


def beyond(layers: Switching, found: Switching) -> Switching:
    """Without what was found of a layer's inside, which the layer stands for."""
    curved = [fault.span for fault in layers.faults if fault.trouble is Trouble.HIDDEN]
    spans = np.array([layer.span for layer in layers.crossings] + curved).reshape(-1, 2)

    def is_outside(first: float, last: float) -> bool:
        return not ((spans[:, 0] <= first) & (last <= spans[:, 1])).any()

    return Switching(
        [each for each in found.crossings if is_outside(each.time, each.time)],
        [each for each in found.faults if is_outside(*each.span)],
    )
