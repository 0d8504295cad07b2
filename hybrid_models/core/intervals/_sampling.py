"""Estimated enclosures, for what hides its inside: a Callback, an external function, a solver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import casadi as ca

from ..rewriting import called
from ._enclosure import MAYBE, Enclosure, chosen, is_nan, level
from ._interval import EVERYTHING, Interval, both, either, hull
from ._span import Span

_GAPS = 16  # between the samples of one span
# Samples count for nothing over more than this part of a step, unless the span is also less than
# this part of the time so far, and changes each argument by less than this part of its size.
_WIDEST = 1 / 32


def thetas(span: Span) -> list[ca.SX]:
    inner = [span.start + (span.end - span.start) * (k / _GAPS) for k in range(1, _GAPS)]
    return [span.start, *inner, span.end]


def sampled_along(function: ca.Function, path: Sequence[ca.SX], span: Span) -> list[ca.SX]:
    """An enclosure of each output, where ``path`` holds the arguments at the span's ``thetas``."""
    width = span.end - span.start
    ranges = [hull(*samples) for samples in zip(*(point.elements() for point in path))]
    far = either(*(high - low > _WIDEST * ca.fmax(high, -low) for low, high in ranges))
    samples = [called(function, point.elements()) for point in path]
    too_wide = both(width > _WIDEST, either(far, width > _WIDEST * (span.age + 1)))
    return [_estimate()(ca.vcat(each), width / _GAPS, too_wide) for each in zip(*samples)]


def sampled_within(function: ca.Function, box: Sequence[Interval]) -> list[ca.SX]:
    """From samples along the box's diagonal, and from what each argument does on its own."""
    low, high = (ca.vcat(side) for side in zip(*box))
    middle = (low + high) / 2
    diagonal = [called(function, (low + (high - low) * k / _GAPS).elements()) for k in range(_GAPS)]
    diagonal.append(called(function, high.elements()))
    centre, reach = ca.vcat(diagonal[_GAPS // 2]), 0
    for index, side in enumerate(box):
        if not ca.is_equal(*side):
            moved = [
                [*middle.elements()[:index], end, *middle.elements()[index + 1 :]] for end in side
            ]
            reach += ca.fmax(*(ca.fabs(ca.vcat(called(function, at)) - centre) for at in moved))
    enclosures = []
    for index, samples in enumerate(zip(*diagonal)):
        enclosure = _estimate()(ca.vcat(samples), 1, 0)
        # At the edge of the function's range, the values that it has are all that there is.
        defined = ca.vertcat(ca.mmin(ca.vcat(samples)), ca.mmax(ca.vcat(samples)))
        at_edge = both(ca.sum1(is_nan(ca.vcat(samples))) > 0, ca.fabs(ca.sum1(defined)) < math.inf)
        enclosure[:2] = ca.if_else(at_edge, defined, enclosure[:2])
        enclosure[0] = ca.fmin(enclosure[0], (centre - reach)[index])
        enclosure[1] = ca.fmax(enclosure[1], (centre + reach)[index])
        enclosures.append(enclosure)
    return enclosures


@cache
def _estimate() -> ca.Function:
    """Between evenly spaced samples, a smooth function strays by an eighth of their second
    difference. The whole of it is allowed for."""
    samples, gap, too_wide = ca.SX.sym("f", _GAPS + 1), ca.SX.sym("gap"), ca.SX.sym("too_wide")
    changes = ca.diff(samples)
    bend = ca.fmax(ca.mmax(ca.fabs(ca.diff(changes))), 0)
    value = Interval(ca.mmin(samples) - bend, ca.mmax(samples) + bend)
    slope = Interval((ca.mmin(changes) - 2 * bend) / gap, (ca.mmax(changes) + 2 * bend) / gap)
    failures = ca.sum1(is_nan(samples))
    undefined = level(failures > 0, failures > _GAPS)
    unknown = Enclosure(EVERYTHING, EVERYTHING, MAYBE, undefined)
    still = both(ca.mmin(samples) == ca.mmax(samples), failures == 0)
    irregular = chosen(still, Enclosure(hull(samples[0])), unknown)
    regular = both(ca.fabs(ca.sum1(changes)) < math.inf, gap > 0)
    result = chosen(too_wide, unknown, chosen(regular, Enclosure(value, slope), irregular))
    return ca.Function("estimate", [samples, gap, too_wide], [result.packed()])
