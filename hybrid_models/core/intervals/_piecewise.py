"""The rules for operations that compare, choose, round or wrap.

CasADi takes every number but zero for true, NaN too, and its fmin and fmax pass over NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca

from ._enclosure import (
    ALWAYS,
    MAYBE,
    NEVER,
    Enclosure,
    chosen,
    general,
    level,
    may_break,
    settled,
)
from ._interval import (
    EVERYTHING,
    ZERO,
    Interval,
    Operation,
    absolute,
    both,
    changes_sign,
    choose,
    choose_value,
    corners,
    either,
    ends,
    holds,
    hull,
    is_point,
    multiply,
    negate,
    point,
    reaches_infinity,
    rising,
    subtract,
    union,
)
from ._smooth import Rule, negated

_MOST_PERIODS = 1e15  # beyond this many, two periods of a sawtooth cannot be told apart


def _logical(truth: Interval) -> Enclosure:
    return Enclosure(truth, steps=truth.low != truth.high)


def _truth(a: Enclosure) -> Interval:
    low, high = a.value
    surely = either(low > 0, high < 0, a.undefined == ALWAYS)
    return Interval(surely, either(low != 0, high != 0, a.undefined > 0))


def _opposite(truth: Interval) -> Interval:
    return Interval(1 - truth.high, 1 - truth.low)


def _compared(a: Enclosure, b: Enclosure, surely: ca.SX, possibly: ca.SX) -> Interval:
    undefined = either(a.undefined, b.undefined)
    return Interval(both(surely, undefined == NEVER), both(possibly, undefined < ALWAYS))


def _ordering(less: Operation) -> Rule:
    def rule(a: Enclosure, b: Enclosure) -> Enclosure:
        x, y = a.value, b.value
        return _logical(_compared(a, b, less(x.high, y.low), less(x.low, y.high)))

    return rule


def _equality(a: Enclosure, b: Enclosure) -> Interval:
    x, y = a.value, b.value
    surely = both(x.high <= y.low, y.high <= x.low)
    return _compared(a, b, surely, both(x.low <= y.high, y.low <= x.high))


def branching(condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    """CasADi adds zero to the branch that is taken, which turns −0 into 0."""
    result = _selection(condition, a, b)
    return result._replace(value=rising(lambda v: ca.if_else(v == 0, 0, v), result.value))


def _selection(condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    """A branch that is not taken has no say, whatever it holds."""
    surely, possibly = _truth(condition)
    value = choose(b.undefined == ALWAYS, a.value, union(a.value, b.value))
    value = choose(a.undefined == ALWAYS, b.value, value)
    undefined = level(either(a.undefined, b.undefined) > 0, ca.fmin(a.undefined, b.undefined) > 1)
    mixed = settled(Enclosure(value, EVERYTHING, MAYBE, undefined))
    return chosen(surely, a, chosen(possibly, mixed, b))


def _extreme(turned: Rule) -> Rule:
    """fmin of the operands as ``turned``, turned back. Negation makes it fmax."""

    def rule(a: Enclosure, b: Enclosure) -> Enclosure:
        x, y = turned(a), turned(b)
        return chosen(_is_least(x, y), a, chosen(_is_least(y, x), b, turned(_either_least(x, y))))

    return rule


def _is_least(a: Enclosure, b: Enclosure) -> ca.SX:
    return either(b.undefined == ALWAYS, both(a.undefined == NEVER, a.value.high <= b.value.low))


def _either_least(a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = union(a.value, b.value)
    for c in (a, b):
        high = ca.fmin(high, ca.if_else(c.undefined, math.inf, c.value.high))
    steps, undefined = either(may_break(a), may_break(b)), ca.fmin(a.undefined, b.undefined)
    return Enclosure(Interval(low, high), union(a.slope, b.slope), steps, undefined)


def _magnitude(a: Enclosure) -> Enclosure:
    turned = negate(a.slope)
    slope = choose(a.value.high <= 0, turned, union(a.slope, turned))
    return a._replace(value=absolute(a.value), slope=choose(a.value.low >= 0, a.slope, slope))


def _with_sign(a: Enclosure, b: Enclosure) -> Enclosure:
    unknown = either(changes_sign(b.value), b.undefined > 0)  # NaN has a sign of its own
    negative = ca.copysign(1, b.value.low) < 0
    positive = Enclosure(Interval(1 - either(unknown, negative), either(unknown, 1 - negative)))
    return _selection(positive, _magnitude(a), negated(_magnitude(a)))


def _staircase(function: Operation) -> Rule:
    def rule(a: Enclosure) -> Enclosure:
        value = rising(function, a.value)
        return general([a], value, ZERO, value.low != value.high)

    return rule


def _sawtooth(function: Operation, teeth: Callable[[Interval, ca.SX], Interval]) -> Rule:
    """x − n·y, for the whole number n that ``function`` picks. ``teeth`` bounds it for any n."""

    def rule(a: Enclosure, b: Enclosure) -> Enclosure:
        x, y = a.value, b.value
        counts = hull(*(ca.floor((v - function(v, w)) / w + 0.5) for v in ends(x) for w in ends(y)))
        clash, fixed = either(holds(y, 0), reaches_infinity(x)), both(is_point(x), is_point(y))
        one_tooth = both(is_point(counts), ca.fabs(counts.low) < _MOST_PERIODS, 1 - clash)
        unbroken = either(one_tooth, fixed)
        value = choose_value(unbroken, corners(function, x, y), teeth(x, absolute(y).high))
        slope = subtract(a.slope, multiply(point(counts.low), b.slope))
        always = either(absolute(y).high == 0, absolute(x).low == math.inf)
        return general([a, b], value, slope, 1 - unbroken, level(clash, always))

    return rule


def _towards_zero(x: Interval, period: ca.SX) -> Interval:
    return Interval(ca.fmax(ca.fmin(x.low, 0), -period), ca.fmin(ca.fmax(x.high, 0), period))


def _to_nearest(_: Interval, period: ca.SX) -> Interval:
    return Interval(-period / 2, period / 2)


PIECEWISE_RULES: dict[int, Rule] = {
    ca.OP_LT: _ordering(lambda x, y: x < y),
    ca.OP_LE: _ordering(lambda x, y: x <= y),
    ca.OP_EQ: lambda a, b: _logical(_equality(a, b)),
    ca.OP_NE: lambda a, b: _logical(_opposite(_equality(a, b))),
    ca.OP_NOT: lambda a: _logical(_opposite(_truth(a))),
    ca.OP_AND: lambda a, b: _logical(rising(both, _truth(a), _truth(b))),
    ca.OP_OR: lambda a, b: _logical(rising(either, _truth(a), _truth(b))),
    ca.OP_IF_ELSE_ZERO: lambda condition, a: _selection(condition, a, Enclosure(ZERO)),
    ca.OP_FMIN: _extreme(lambda a: a),
    ca.OP_FMAX: _extreme(negated),
    ca.OP_FABS: _magnitude,
    ca.OP_COPYSIGN: _with_sign,
    ca.OP_SIGN: _staircase(ca.sign),
    ca.OP_FLOOR: _staircase(ca.floor),
    ca.OP_CEIL: _staircase(ca.ceil),
    ca.OP_FMOD: _sawtooth(ca.fmod, _towards_zero),
    ca.OP_REMAINDER: _sawtooth(ca.remainder, _to_nearest),
}
