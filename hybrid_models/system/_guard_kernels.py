"""The kernels that evaluate and bound a mode's guards over part of a step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property

import casadi as ca

from ..core.intervals import (
    Enclosure,
    Interval,
    Span,
    derivative,
    enclose,
    horner,
    is_sampled,
    unpacked,
)
from ..core.kernels import Native, minus, plus
from ..core.polynomials import TERMS

# How far rounding may have moved a state, relative to its size and to atol.
_STATE_ROUNDING, _ATOL_ROUNDING, _TIME_ROUNDING = 1e-13, 1e-2, 2.3e-16
_WIDEST_IN_DOUBT = 1 / 32  # of a step: where a guard may be NaN, it is read at least this often


class GuardKernels:
    """``bounds`` and ``point`` work on a step's polynomial, ``reading`` on one state.

    Each gives a row per guard, and is built when first used. Slopes are per unit of θ, rates per
    second.
    """

    def __init__(
        self, arguments: Sequence[ca.SX], flow: ca.SX, guards: ca.SX, enabled: ca.SX
    ) -> None:
        """``flow``, and the columns ``guards`` and ``enabled``, are in (t, x, u, p)."""
        self._arguments, self._flow, self._guards, self._enabled = arguments, flow, guards, enabled
        self._signals, self._p = ca.vcat(arguments[:3]), arguments[3]
        clock, self._span = ca.SX.sym("clock", 4), ca.SX.sym("span", 2)
        piece = ca.SX.sym("piece", TERMS, self._signals.numel() - 1)
        self._of_a_step = [clock, piece, self._span, self._p]
        time = ca.SX.zeros(TERMS)
        time[:2] = clock[:2]
        self._curves = ca.horzcat(time, piece)  # a column of coefficients per signal

    @cached_property
    def sampled(self) -> bool:
        """Whether a guard calls a function that cannot be bounded, so that long steps see less."""
        return is_sampled(ca.vertcat(self._signals, self._p), self._guards)

    @cached_property
    def bounds(self) -> Native:
        """Over the span: the least and greatest value and slope, and the values at its ends."""
        (start, end), guards = self._span.elements(), self._guards
        span = Span(start, end, age=ca.fabs(self._curves[0, 0] / self._curves[1, 0]))
        values = [*ca.horzsplit(self._curves), *self._p.elements()]
        enclosures = enclose(ca.vertcat(self._signals, self._p), guards, values, span)
        lefts, rights = (
            ca.substitute(guards, self._signals, horner()(self._curves, theta).T).elements()
            for theta in (start, end)
        )
        rows = [
            _row(enclosure.steps.is_zero()).call([enclosure.packed(), left, right, self._span])[0]
            for enclosure, left, right in zip(enclosures, lefts, rights)
        ]
        return Native(self._of_a_step, [ca.vcat(rows)])

    @cached_property
    def point(self) -> Native:
        """At the span's start: the value, the slope and enabled; and apart, states and inputs."""
        direction = ca.SX.sym("direction", self._signals.numel())
        variables = ca.vertcat(self._signals, direction)
        values = horner()(ca.horzcat(self._curves, derivative()(self._curves)), self._span[0]).T
        table = ca.horzcat(self._guards, self._slopes(direction), self._enabled)
        outputs = [ca.substitute(table, variables, values), values[1 : self._signals.numel()]]
        return Native(self._of_a_step, outputs)

    def _slopes(self, direction: ca.SX) -> ca.SX:
        return ca.jtimes(self._guards, self._signals, direction)

    @cached_property
    def reading(self) -> Native:
        """The value, the rate, enabled, and the range over states equal to within rounding."""
        t, x = self._arguments[:2]
        signals, guards, (blur, radius, bands) = self._signals, self._guards, self._rounding
        rows = []
        for guard, band in zip(guards.elements(), bands):
            low, high = band.value
            if not band.steps.is_zero():
                # At a cliff or a pole the band spans zero although the guard is far from it.
                gradient = ca.fmax(ca.fabs(ca.jacobian(guard, signals)), 0)  # drops NaN
                given = [guard, low, high, band.steps, ca.densify(gradient @ radius)]
                low, high = _beside_a_cliff().call(given)
            rows.append(ca.horzcat(low, high))
        rates = ca.jtimes(guards, ca.vertcat(t, x), ca.vertcat(1, self._flow))
        if not (all(band.steps.is_zero() for band in bands) or self.sampled):
            # The formula can be 0 · ∞ where the guard is smooth, as for 1 / (1 + exp(800)).
            rates = ca.if_else(ca.fabs(rates) <= math.inf, rates, self._differenced(blur[0]))
        table = ca.horzcat(guards, rates, self._enabled, ca.vcat(rows))
        return Native([*self._arguments, blur], [table])

    @cached_property
    def highs(self) -> Native:
        """Each guard's greatest value over those states, also beyond a cliff."""
        blur, _, bands = self._rounding
        return Native([*self._arguments, blur], [ca.vcat([band.value.high for band in bands])])

    @cached_property
    def _rounding(self) -> tuple[ca.SX, ca.SX, list[Enclosure]]:
        """How well the signals are known, and the guards' enclosures over that much."""
        t, x, u, p = self._arguments
        signals, guards = self._signals, self._guards
        blur = ca.SX.sym("blur", 1 + x.numel())  # of time, in seconds, then the atol of each state
        state_radius = _state_radius()(x.T, self._flow.T, blur[1:, 0].T, blur[0]).T
        radius = ca.vertcat(
            blur[0] + _TIME_ROUNDING * ca.fabs(t), state_radius, _STATE_ROUNDING * ca.fabs(u)
        )
        box = map(Interval, minus(signals, radius).elements(), plus(signals, radius).elements())
        bands = enclose(ca.vertcat(signals, p), guards, [*box, *p.elements()])
        return blur, radius, bands

    def _differenced(self, blur: ca.SX) -> ca.SX:
        """The guards' rates, from their values a little way along the flow."""
        t, x = self._arguments[:2]
        moment, here = 1e6 * blur + 1e3 * _TIME_ROUNDING * ca.fabs(t), ca.vertcat(t, x)
        ahead = ca.substitute(self._guards, here, here + moment * ca.vertcat(1, self._flow))
        return (ahead - self._guards) / moment


# Formulas that no model changes, built once. Given several columns, each treats them one by one.


@cache
def _row(polynomial: bool) -> ca.Function:
    """A row of ``bounds``, from a guard's enclosure and its values at the ends of the span.

    A ``polynomial``, which may hold sines too, is NaN only by overflow. That is not looked for.
    """
    given, span = ca.SX.sym("given", 6), ca.SX.sym("span", 2)
    left, right = ca.SX.sym("left"), ca.SX.sym("right")
    (low, high), (least, most), steps, undefined = unpacked(given)
    width, continuous = span[1] - span[0], high - low < math.inf
    if not polynomial:
        continuous *= ca.logic_not(steps + undefined)
        doubt, size = ca.logic_and(undefined, width > _WIDEST_IN_DOUBT), ca.fmax(high, -low)
        low, high = ca.if_else(doubt, -size, low), ca.if_else(doubt, size, high)
    least, most = ca.if_else(continuous, least, -math.inf), ca.if_else(continuous, most, math.inf)
    # From either end, g moves by at most the span's width times its least or its greatest slope.
    fall, rise = width * ca.fmin(least, 0), width * ca.fmax(most, 0)
    low = ca.fmax(low, ca.fmax(left + fall, right - rise))
    high = ca.fmin(high, ca.fmin(left + rise, right - fall))
    row = ca.horzcat(low, high, least, most, left, right)
    return ca.Function("row", [given, left, right, span], [row])


@cache
def _beside_a_cliff() -> ca.Function:
    """A guard's band, less what steps add to it. ``smooth`` is the width that its slope gives."""
    guard, low, high, steps, smooth = given = ca.SX.sym("given", 5).elements()
    reach = ca.if_else(steps, 1e3 * smooth, math.inf)
    below, above = ca.fmax(low, guard - reach), ca.fmin(high, guard + reach)
    band = ca.vertcat(ca.fmin(below, guard), ca.fmax(above, guard))
    band = ca.if_else(high - low < math.inf, band, ca.vertcat(guard, guard))
    return ca.Function("band", given, band.elements())


@cache
def _state_radius() -> ca.Function:
    """How far rounding, and a time known to within ``blur``, may have moved a state."""
    x, rate, atol, blur = given = ca.SX.sym("given", 4).elements()
    speed = ca.if_else(ca.fabs(rate) < math.inf, ca.fabs(rate), 0)  # drops NaN
    radius = _STATE_ROUNDING * ca.fabs(x) + _ATOL_ROUNDING * atol + speed * blur
    return ca.Function("radius", given, [radius])
