"""Polynomials in θ, as columns of coefficients, over a part of a step.

The functions here depend on no model and are built once. Given several columns, each treats them
one by one.
"""

from __future__ import annotations

import math
from functools import cache, reduce
from itertools import accumulate
from typing import NamedTuple

import casadi as ca

from ..kernels import plus, times
from ..polynomials import TERMS
from ._enclosure import MAYBE, Enclosure, constant
from ._interval import EVERYTHING, Interval, choose, hull


class Span(NamedTuple):
    """From θ = ``start`` to ``end``, within [0, 1]. θ = 0 is ``age`` steps of this length away
    from the time zero."""

    start: ca.SX
    end: ca.SX
    age: ca.SX


@cache
def derivative() -> ca.Function:
    c = ca.SX.sym("c", TERMS)
    return ca.Function("derivative", [c], [ca.vertcat(ca.DM(range(1, TERMS)) * c[1:], 0)])


@cache
def horner() -> ca.Function:
    c, theta = ca.SX.sym("c", TERMS), ca.SX.sym("theta")
    value = reduce(lambda total, term: plus(times(total, theta), term), c.elements()[::-1])
    return ca.Function("horner", [c, theta], [value])


@cache
def polynomial_enclosure() -> ca.Function:
    """A polynomial lies between its least and greatest Bernstein coefficients over the span.

    Those of the value are running sums of those of the slope.
    """
    c, start, end = ca.SX.sym("c", TERMS), ca.SX.sym("start"), ca.SX.sym("end")
    slopes = _bernstein(derivative()(c).elements()[:-1], start, end - start)
    sums, first = list(accumulate(slopes, plus)), horner()(c, start)
    value = Interval(*(first + (end - start) / len(sums) * s for s in hull(ca.SX(0), *sums)))
    finite = ca.fabs(sums[-1]) < math.inf
    result = Enclosure(
        choose(finite, value, EVERYTHING),
        choose(finite, hull(*slopes), EVERYTHING),
        undefined=ca.if_else(finite, constant(first).undefined, MAYBE),
    )
    return ca.Function("polynomial", [c, start, end], [result.packed()])


def _bernstein(c: list[ca.SX], start: ca.SX, width: ca.SX) -> list[ca.SX]:
    degree = len(c) - 1
    for i in range(degree):
        for k in range(degree - 1, i - 1, -1):
            c[k] = plus(c[k], times(start, c[k + 1]))
    for k, power in enumerate(accumulate([width] * degree, times), 1):
        c[k] = times(c[k], power / math.comb(degree, k))
    for i in range(1, degree + 1):
        for k in range(degree, i - 1, -1):
            c[k] = plus(c[k], c[k - 1])
    return c
