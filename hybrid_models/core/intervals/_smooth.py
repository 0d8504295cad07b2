"""The rules for arithmetic and for the elementary functions.

Slopes follow by the chain rule, in forms that stay in range: 1/a has the slope −(1/a)(a′/a), where
CasADi's −a′/a² would be zero for a = 1e200.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca

from ._enclosure import ALWAYS, MAYBE, NEVER, Enclosure, arithmetic, chosen, general, level
from ._interval import (
    EVERYTHING,
    ONE,
    Interval,
    Operation,
    absolute,
    add,
    around,
    both,
    changes_sign,
    choose,
    choose_value,
    clipped,
    corners,
    cosine,
    divide,
    either,
    ends,
    holds,
    is_point,
    length,
    multiply,
    negate,
    point,
    reaches_infinity,
    recurs,
    rising,
    sine,
    square,
    subtract,
    union,
    widened,
)

Rule = Callable[..., Enclosure]
Slope = Callable[[Interval, Interval, Interval], Interval]  # from the operand, result, its slope


def _nan_if(clash: ca.SX, *operands: Enclosure) -> ca.SX:
    return level(clash, both(*(is_point(a.value) for a in operands)))


def _sum(a: Enclosure, b: Enclosure, combine: Callable[..., Interval] = add) -> Enclosure:
    x, y = a.value, b.value if combine is add else negate(b.value)
    clash = either(ca.fmin(x.high, -y.low) == math.inf, ca.fmin(y.high, -x.low) == math.inf)
    value, slope = combine(a.value, b.value), combine(a.slope, b.slope)
    return arithmetic([a, b], value, slope, _nan_if(clash, a, b))


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    x, y = a.value, b.value
    clash = either(both(holds(x, 0), reaches_infinity(y)), both(holds(y, 0), reaches_infinity(x)))
    slope = add(multiply(a.slope, y), multiply(x, b.slope))
    return arithmetic([a, b], multiply(x, y), slope, _nan_if(clash, a, b))


def _quotient(a: Enclosure, b: Enclosure) -> Enclosure:
    x, y = a.value, b.value
    clash = either(both(holds(x, 0), holds(y, 0)), both(reaches_infinity(x), reaches_infinity(y)))
    value = divide(x, y)
    slope = subtract(divide(a.slope, y), multiply(value, divide(b.slope, y)))
    finish = arithmetic if len(ends(y)) == 1 else general
    return finish([a, b], value, slope, undefined=_nan_if(clash, a, b))


def _twice(a: Interval) -> Interval:
    return rising(lambda v: 2 * v, a)


def _wave(a: Enclosure, value: Interval, derivative: Interval) -> Enclosure:
    undefined = _nan_if(reaches_infinity(a.value), a)
    return arithmetic([a], value, multiply(derivative, a.slope), undefined)


def _tangent(a: Enclosure) -> Enclosure:
    value = rising(ca.tan, a.value)
    pole = either(recurs(a.value, math.pi / 2, math.pi), value.low > value.high)
    infinite = reaches_infinity(a.value)
    value = widened(either(infinite, both(pole, 1 - is_point(a.value))), value)
    slope = multiply(add(ONE, square(value)), a.slope)
    return general([a], value, slope, undefined=_nan_if(infinite, a))


def _monotone(
    function: Operation, slope: Slope, low: float = -math.inf, high: float = math.inf
) -> Rule:
    """A rising function that is NaN outside [low, high]."""

    def rule(a: Enclosure) -> Enclosure:
        x, undefined = a.value, NEVER
        if math.isfinite(low):
            outside = either(x.high < low, x.low > high)
            undefined = level(either(x.low < low, x.high > high), outside)
            x = choose_value(undefined, clipped(x, Interval(ca.SX(low), ca.SX(high))), x)
        value = rising(function, x)
        return general([a], value, slope(x, value, a.slope), undefined=undefined)

    return rule


def _gaussian(x: Interval) -> Interval:
    """The derivative of erf."""
    return rising(lambda v: 2 / math.sqrt(math.pi) * ca.exp(v), negate(square(x)))


def _room(x: Interval) -> Interval:
    """1 − x², for x in [−1, 1]."""
    return rising(lambda v: (1 + v) * (1 - v), negate(absolute(x)))


def _arcsine_slope(x: Interval, _: Interval, dx: Interval) -> Interval:
    return divide(dx, rising(ca.sqrt, _room(x)))


def negated(a: Enclosure) -> Enclosure:
    return a._replace(value=negate(a.value), slope=negate(a.slope))


def _cosh(x: Interval) -> Interval:
    return rising(ca.cosh, absolute(x))


def _hypot(a: Enclosure, b: Enclosure) -> Enclosure:
    value, unit = length(a.value, b.value), Interval(ca.SX(-1), ca.SX(1))
    slopes = (multiply(clipped(divide(c.value, value), unit), c.slope) for c in (a, b))
    result = general([a, b], value, add(*slopes))
    infinite = either(*(both(reaches_infinity(c.value), c.undefined < ALWAYS) for c in (a, b)))
    surely = either(
        *(both(absolute(c.value).low == math.inf, c.undefined == NEVER) for c in (a, b))
    )
    return _despite_nan(result, math.inf, infinite, surely)


def _despite_nan(result: Enclosure, value: float, possible: ca.SX, surely: ca.SX) -> Enclosure:
    """Where one operand alone settles the result, the other may be NaN, as in NaN⁰ = 1."""
    bounds = choose(result.undefined == ALWAYS, point(value), union(result.value, point(value)))
    partly = chosen(
        both(possible, result.undefined > 0), Enclosure(bounds, EVERYTHING, MAYBE, MAYBE), result
    )
    return chosen(surely, Enclosure(point(value)), partly)


def _power_range(x: Interval, y: Interval) -> Interval:
    size = corners(ca.power, absolute(x), y)
    has_whole = ca.ceil(y.low) <= y.high
    odd = both(is_point(y), ca.fabs(ca.fmod(y.low, 2)) == 1)
    signed = widened(both(y.low < 0, changes_sign(x)), corners(ca.power, x, y))
    # A negative base has powers only at whole exponents, unless it is −∞.
    base = choose(either(has_whole, x.low == -math.inf), x, rising(lambda v: ca.fmax(v, 0), x))
    mixed = both(x.low < 0, has_whole, 1 - is_point(y))
    plain = choose(mixed, Interval(-size.high, size.high), corners(ca.power, absolute(base), y))
    return choose_value(odd, signed, plain)


def _power(a: Enclosure, b: Enclosure) -> Enclosure:
    x, y = a.value, b.value
    value = _power_range(x, y)
    whole = both(is_point(y), y.low == ca.floor(y.low))
    negative = both(x.low < 0, x.high > -math.inf)
    never_real = both(x.high < 0, x.low > -math.inf, ca.ceil(y.low) > y.high)
    undefined = level(both(negative, 1 - whole), never_real)
    lowered = multiply(_power_range(x, rising(lambda v: v - 1, y)), a.slope)
    relative = multiply(value, divide(a.slope, x))
    use_relative = either(absolute(x).low > 1, absolute(y).high > 1e15)  # then y − 1 is y
    by_base = multiply(y, choose(use_relative, relative, lowered))
    logarithm = rising(ca.log, absolute(x))
    slope = add(by_base, multiply(value, multiply(logarithm, b.slope)))
    zero_to_zero = both(holds(x, 0), holds(y, 0))
    result = general([a, b], value, slope, zero_to_zero, undefined)
    neutral = [(holds(x, 1), a), (holds(y, 0), b)]
    possible = either(*(both(held, c.undefined < ALWAYS) for held, c in neutral))
    surely = either(*(both(held, is_point(c.value), c.undefined == NEVER) for held, c in neutral))
    return _despite_nan(result, 1, possible, surely)


def _angle(b: Enclosure, a: Enclosure) -> Enclosure:
    y, x = b.value, a.value
    on_cut = both(ca.copysign(1, x.low) < 0, changes_sign(y))
    value = choose_value(on_cut, around(ca.SX(0), ca.SX(math.pi)), corners(ca.atan2, y, x))
    radius = length(x, y)
    across = subtract(multiply(divide(x, radius), b.slope), multiply(divide(y, radius), a.slope))
    return general([b, a], value, divide(across, radius), either(on_cut, radius.low == 0))


SMOOTH_RULES: dict[int, Rule] = {
    **dict.fromkeys([ca.OP_ASSIGN, ca.OP_PRINTME, ca.OP_LIFT], lambda a, *_: a),
    ca.OP_ADD: _sum,
    ca.OP_SUB: lambda a, b: _sum(a, b, subtract),
    ca.OP_NEG: negated,
    ca.OP_TWICE: lambda a: arithmetic([a], _twice(a.value), _twice(a.slope)),
    ca.OP_MUL: _product,
    ca.OP_SQ: lambda a: arithmetic([a], square(a.value), _twice(multiply(a.value, a.slope))),
    ca.OP_DIV: _quotient,
    ca.OP_INV: lambda a: _quotient(Enclosure(ONE), a),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_HYPOT: _hypot,
    ca.OP_SIN: lambda a: _wave(a, sine(a.value), cosine(a.value)),
    ca.OP_COS: lambda a: _wave(a, cosine(a.value), negate(sine(a.value))),
    ca.OP_TAN: _tangent,
    ca.OP_ATAN2: _angle,
    ca.OP_COSH: lambda a: general([a], _cosh(a.value), multiply(rising(ca.sinh, a.value), a.slope)),
    ca.OP_SINH: _monotone(ca.sinh, lambda x, f, dx: multiply(_cosh(x), dx)),
    ca.OP_TANH: _monotone(ca.tanh, lambda x, f, dx: divide(dx, square(_cosh(x)))),
    ca.OP_EXP: _monotone(ca.exp, lambda x, f, dx: multiply(f, dx)),
    ca.OP_EXPM1: _monotone(ca.expm1, lambda x, f, dx: multiply(rising(ca.exp, x), dx)),
    ca.OP_SQRT: _monotone(ca.sqrt, lambda x, f, dx: divide(dx, _twice(f)), 0),
    ca.OP_LOG: _monotone(ca.log, lambda x, f, dx: divide(dx, x), 0),
    ca.OP_LOG1P: _monotone(ca.log1p, lambda x, f, dx: divide(dx, add(ONE, x)), -1),
    ca.OP_ASIN: _monotone(ca.asin, _arcsine_slope, -1, 1),
    ca.OP_ACOS: lambda a: negated(_monotone(lambda v: -ca.acos(v), _arcsine_slope, -1, 1)(a)),
    ca.OP_ATAN: _monotone(ca.atan, lambda x, f, dx: divide(dx, add(ONE, square(x)))),
    ca.OP_ASINH: _monotone(ca.asinh, lambda x, f, dx: divide(dx, length(ONE, x))),
    ca.OP_ACOSH: _monotone(ca.acosh, lambda x, f, dx: divide(dx, rising(ca.sinh, f)), 1),
    ca.OP_ATANH: _monotone(ca.atanh, lambda x, f, dx: divide(dx, _room(x)), -1, 1),
    ca.OP_ERF: _monotone(ca.erf, lambda x, f, dx: multiply(_gaussian(x), dx)),
    ca.OP_ERFINV: _monotone(ca.erfinv, lambda x, f, dx: divide(dx, _gaussian(f)), -1, 1),
}
