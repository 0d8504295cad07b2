"""Arithmetic on intervals. An end may be infinite, and results that would be NaN are left out."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import casadi as ca

from ..kernels import minus, plus, times

Operation = Callable[..., ca.SX]

# fmax(NaN, -∞) is -∞, but CasADi would simplify it to NaN if it could see the constant. So each
# function that is built of these formulas takes infinity as an argument.
INFINITY = ca.SX.sym("infinity")


class Interval(NamedTuple):
    low: ca.SX
    high: ca.SX


def point(value: ca.SX | float) -> Interval:
    value = ca.SX(value)
    return Interval(value, value)


ZERO, ONE = point(0), point(1)
EVERYTHING = Interval(ca.SX(-math.inf), ca.SX(math.inf))


def both(*conditions: ca.SX) -> ca.SX:
    """Of conditions that are 0 or 1. Unlike ``logic_and``, a product drops known ones."""
    return reduce(times, conditions)


def either(*conditions: ca.SX) -> ca.SX:
    """The greatest of conditions or levels that are never negative."""
    return reduce(ca.fmax, [c for c in conditions if not c.is_zero()] or [ZERO.low])


def is_point(a: Interval) -> ca.SX:
    return a.low == a.high


def holds(a: Interval, value: float) -> ca.SX:
    return both(a.low <= value, a.high >= value)


def reaches_infinity(a: Interval) -> ca.SX:
    return absolute(a).high == math.inf


def changes_sign(a: Interval) -> ca.SX:
    """An end that is zero counts by its sign, as it does in 1 / 0."""
    return ca.copysign(1, a.low) != ca.copysign(1, a.high)


def is_known_zero(a: Interval) -> bool:
    return a.low.is_zero() and a.high.is_zero()


def choose(condition: ca.SX, a: Interval, b: Interval) -> Interval:
    return Interval(ca.if_else(condition, a.low, b.low), ca.if_else(condition, a.high, b.high))


def choose_value(condition: ca.SX, a: Interval, b: Interval) -> Interval:
    """Unlike if_else, which is a sum, this keeps the sign of a zero."""
    gate = ca.if_else(condition, -math.inf, math.inf)
    return rising(lambda x, y: ca.fmin(ca.fmax(x, gate), ca.fmax(y, -gate)), a, b)


def without_nan(low: ca.SX, high: ca.SX) -> Interval:
    return Interval(ca.fmax(low, -INFINITY), ca.fmin(high, INFINITY))


def widened(condition: ca.SX, a: Interval) -> Interval:
    """Everything if the condition holds, and else ``a``."""
    return choose_value(condition, EVERYTHING, a)


def hull(*values: ca.SX) -> Interval:
    return Interval(reduce(ca.fmin, values), reduce(ca.fmax, values))


def union(a: Interval, b: Interval) -> Interval:
    return Interval(ca.fmin(a.low, b.low), ca.fmax(a.high, b.high))


def clipped(a: Interval, limits: Interval) -> Interval:
    """The part of ``a`` within the limits, which also stand in for an end that is NaN."""
    return Interval(
        ca.fmin(ca.fmax(a.low, limits.low), limits.high),
        ca.fmax(ca.fmin(a.high, limits.high), limits.low),
    )


def around(middle: ca.SX, radius: ca.SX) -> Interval:
    return Interval(middle - radius, middle + radius)


def ends(a: Interval) -> tuple[ca.SX, ...]:
    return (a.low,) if ca.is_equal(a.low, a.high) else tuple(a)


def corners(function: Operation, a: Interval, b: Interval) -> Interval:
    """For a function that is monotone in each operand while the other is held."""
    return without_nan(*hull(*(function(x, y) for x in ends(a) for y in ends(b))))


def rising(function: Operation, *operands: Interval) -> Interval:
    return Interval(function(*(a.low for a in operands)), function(*(a.high for a in operands)))


def negate(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def absolute(a: Interval) -> Interval:
    if len(ends(a)) == 1:
        return point(ca.fabs(a.low))
    nearest = ca.fmax(0, ca.fmax(a.low, -a.high))
    return Interval(ca.fabs(nearest), ca.fmax(ca.fabs(a.low), ca.fabs(a.high)))


def add(a: Interval, b: Interval) -> Interval:
    if is_known_zero(a) or is_known_zero(b):
        return b if is_known_zero(a) else a
    return without_nan(plus(a.low, b.low), plus(a.high, b.high))


def subtract(a: Interval, b: Interval) -> Interval:
    if is_known_zero(a) or is_known_zero(b):
        return negate(b) if is_known_zero(a) else a
    return without_nan(minus(a.low, b.high), minus(a.high, b.low))


def multiply(a: Interval, b: Interval) -> Interval:
    return ZERO if is_known_zero(a) or is_known_zero(b) else corners(times, a, b)


def divide(a: Interval, b: Interval) -> Interval:
    if is_known_zero(a):
        return ZERO
    quotients = corners(lambda x, y: x / y, a, b)
    return quotients if len(ends(b)) == 1 else widened(changes_sign(b), quotients)


def square(a: Interval) -> Interval:
    nearest = ca.fmax(0, ca.fmax(a.low, -a.high))
    return rising(lambda v: v * v, Interval(nearest, ca.fmax(-a.low, a.high)))


def length(a: Interval, b: Interval) -> Interval:
    return rising(ca.hypot, absolute(a), absolute(b))


def recurs(a: Interval, place: float, period: float) -> ca.SX:
    """Whether ``a`` holds ``place`` plus a whole number of periods."""
    return ca.ceil((a.low - place) / period) <= ca.floor((a.high - place) / period)


def _wave(function: Operation, a: Interval, crest: float) -> Interval:
    low, high = hull(function(a.low), function(a.high))
    has_trough, has_crest = recurs(a, crest + math.pi, math.tau), recurs(a, crest, math.tau)
    return Interval(ca.fmin(low, 1 - 2 * has_trough), ca.fmax(high, 2 * has_crest - 1))


def sine(a: Interval) -> Interval:
    return _wave(ca.sin, a, math.pi / 2)


def cosine(a: Interval) -> Interval:
    return _wave(ca.cos, a, 0.0)
