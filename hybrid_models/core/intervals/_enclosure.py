"""What is known of one quantity over a span or a box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from ._interval import (
    ZERO,
    Interval,
    both,
    choose,
    choose_value,
    either,
    is_known_zero,
    is_point,
    point,
    reaches_infinity,
)

NEVER, MAYBE, ALWAYS = ca.SX(0), ca.SX(1), ca.SX(2)


class Enclosure(NamedTuple):
    """``value`` bounds the quantity wherever it is not NaN, and ``slope`` its derivative in θ.

    ``steps`` is 1 if it may be discontinuous, and then the slope says nothing. ``undefined`` is
    whether it is NaN: ``NEVER``, ``MAYBE``, or ``ALWAYS``, and then nothing else has a meaning.
    """

    value: Interval
    slope: Interval = ZERO
    steps: ca.SX = NEVER
    undefined: ca.SX = NEVER

    def packed(self) -> ca.SX:
        return ca.vertcat(*self.value, *self.slope, self.steps, self.undefined)


def unpacked(column: ca.SX) -> Enclosure:
    low, high, least, most, steps, undefined = column.elements()
    return Enclosure(Interval(low, high), Interval(least, most), steps, undefined)


def is_nan(value: ca.SX) -> ca.SX:
    return ca.logic_not(value <= ca.inf)  # CasADi would simplify value != value to false


def constant(value: ca.SX) -> Enclosure:
    return Enclosure(point(value), undefined=2 * is_nan(value))


def level(maybe: ca.SX, always: ca.SX) -> ca.SX:
    """``NEVER``, ``MAYBE`` or ``ALWAYS``, where ``always`` counts only together with ``maybe``."""
    return maybe * (1 + always)


def chosen(condition: ca.SX, a: Enclosure, b: Enclosure) -> Enclosure:
    rest = unpacked(ca.if_else(condition, a.packed(), b.packed()))
    return rest._replace(value=choose_value(condition, a.value, b.value))


def arithmetic(
    operands: Sequence[Enclosure], value: Interval, slope: Interval, undefined: ca.SX = NEVER
) -> Enclosure:
    """The result of a sum, a product or a wave. It leaves overflow to whatever reads it."""
    return Enclosure(
        value,
        slope,
        either(*(a.steps for a in operands)),
        either(undefined, *(a.undefined for a in operands)),
    )


def general(
    operands: Sequence[Enclosure],
    value: Interval,
    slope: Interval,
    steps: ca.SX = NEVER,
    undefined: ca.SX = NEVER,
) -> Enclosure:
    """The result of any other operation that is NaN where an operand is."""
    undefined = either(undefined, *(a.undefined for a in operands))
    if not is_known_zero(slope):  # one that has overflowed is known only by its sign
        least, most = slope
        slope = Interval(ca.if_else(least < ca.inf, least, 0), ca.if_else(most > -ca.inf, most, 0))
    steps = either(steps, reaches_infinity(value), undefined > 0, *map(may_break, operands))
    return settled(Enclosure(value, slope, steps, undefined))


def may_break(a: Enclosure) -> ca.SX:
    """Whether it may step, or pass to infinity or to NaN."""
    overflows = both(a.value.low != a.value.high, reaches_infinity(a.value))
    return either(a.steps, overflows, a.undefined == MAYBE)


def settled(a: Enclosure) -> Enclosure:
    """What keeps one value has no slope and no step, whatever it is made of."""
    still = both(is_point(a.value), a.undefined == NEVER)
    return a._replace(slope=choose(still, ZERO, a.slope), steps=both(a.steps, 1 - still))
