"""Guards that many modes have in common, bounded once for all of them.

A contact force has the whole dynamics in it. Interval arithmetic through that is slow to build and
far too wide, so such a guard is fitted along the step. Only what could hide between the samples is
still bounded: the parts of it that are less smooth than a rigid body.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev

from ..core.expressions import stack
from ..core.intervals import horner
from ..core.kernels import Native
from ..core.polynomials import TERMS
from ..core.steps import is_rigid, unrigid_parts
from ._guard_kernels import GuardKernels

_DEGREE = 10
_DISTRUST = 1e3  # times the fit's last two Chebyshev coefficients: its error, at most
_ROUNDING = 1e-13
_MOST_BOUNDED = 200  # operations
_HIDDEN = 10.0  # times the range of a part's samples: bounds that are wider may hide something
_NODES = [(1 - math.cos(math.pi * k / _DEGREE)) / 2 for k in range(_DEGREE + 1)]


class GuardBlock:
    """``guards`` in (t, x, u, p). Its functions take the first state and those that are used."""

    def __init__(self, arguments: Sequence[ca.SX], guards: ca.SX, may_fit: bool = False) -> None:
        t, x, u, p = arguments
        used, signals = {symbol.name() for symbol in ca.symvar(guards)}, stack([x, u]).elements()
        self.guards, self.columns = (
            guards,
            [k for k, s in enumerate(signals) if s.name() in used or not k],
        )
        self.states = [k for k in self.columns if k < x.numel()]
        own = [signals[k] for k in self.columns]
        self._arguments = [t, stack(own[: len(self.states)]), stack(own[len(self.states) :]), p]
        self.smooth = t.name() not in used and is_rigid(guards)
        self._fitted = may_fit and (self.smooth or ca.n_nodes(guards) > _MOST_BOUNDED)
        self._watched = stack(unrigid_parts(guards) if self._fitted else [])
        flow, enabled = ca.SX.zeros(len(self.states)), ca.SX.ones(guards.numel())
        self._kernels = GuardKernels(self._arguments, flow, guards, enabled)

    @cached_property
    def bounds(self) -> ca.Function:
        """As ``GuardKernels.bounds``."""
        if not self._fitted:
            return self._kernels.bounds.symbolic
        t, x, u, p = self._arguments
        clock, span = ca.SX.sym("clock", 4), ca.SX.sym("span", 2)
        piece, (start, end) = ca.SX.sym("piece", TERMS, len(self.columns)), span.elements()
        read = ca.Function(
            "guards", [t, stack([x, u]), p], [stack([self.guards, self._watched])], {"cse": True}
        )
        places = [start, *(start + (end - start) * share for share in _NODES[1:-1]), end]
        points = [horner()(piece, theta).T for theta in places]
        times = [clock[0] + clock[1] * theta for theta in places]
        samples = ca.hcat([read.call([*at, p], False, True)[0] for at in zip(times, points)])
        count = self.guards.numel()
        table = ca.vcat([_fitted_row()(samples[k, :].T, end - start) for k in range(count)])
        if self._watched.numel():
            hides = self._may_hide(samples[count:, :], [clock, ca.vec(piece.T), span, p])
            unknown = ca.repmat(ca.horzcat(-1, 1, -1, 1) * math.inf, count)
            table[:, :4] = ca.if_else(hides, unknown, table[:, :4])
        return Native([clock, piece, span, p], [table], cse=False).symbolic

    def _may_hide(self, samples: ca.SX, step: Sequence[ca.SX]) -> ca.SX:
        flow, enabled = ca.SX.zeros(len(self.states)), ca.SX.ones(samples.size1())
        bounds = GuardKernels(self._arguments, flow, self._watched, enabled).bounds.symbolic
        lows, highs = ca.vertsplit(ca.reshape(bounds.call(step, False, True)[0], 6, -1))[:2]
        hides = ca.SX(0)
        for row, width in zip(ca.vertsplit(samples), (highs - lows).elements()):
            seen = ca.mmax(row) - ca.mmin(row) + _ROUNDING * ca.norm_inf(row)
            hides = ca.logic_or(hides, width > _HIDDEN * seen + _ROUNDING**2)
        return hides

    def slopes(self, signals: ca.SX, direction: ca.SX, little: ca.SX | float) -> ca.SX:
        """Along that direction, a ``little`` of which changes the guards by more than rounding."""
        return ca.densify(ca.jtimes(self.guards, signals, direction))

    def band(self, blur: ca.SX) -> ca.SX:
        """The least and greatest values over states that are equal within rounding."""
        if self._fitted:
            spread = _ROUNDING * ca.fabs(self.guards)
            return ca.horzcat(self.guards - spread, self.guards + spread)
        own = blur[[0, *(1 + k for k in self.states)], 0]
        table = self._kernels.reading.symbolic.call([*self._arguments, own], False, True)[0]
        return ca.reshape(table, 5, -1).T[:, 3:]


class SearchedBlock(GuardBlock):
    """Guards that call a numerical search. Each call is dear, so their slope is one difference."""

    def __init__(self, arguments: Sequence[ca.SX], guards: ca.SX) -> None:
        super().__init__(arguments, guards)
        self._fitted = True

    def slopes(self, signals: ca.SX, direction: ca.SX, little: ca.SX | float) -> ca.SX:
        ahead = ca.substitute(self.guards, signals, signals + little * direction)
        return (ahead - self.guards) / little


class JoinedKernels(GuardKernels):
    """For the guards of these ``blocks``, one after another. All are enabled."""

    def __init__(
        self, arguments: Sequence[ca.SX], flow: ca.SX, blocks: Sequence[GuardBlock]
    ) -> None:
        guards = stack([block.guards for block in blocks])
        super().__init__(arguments, flow, guards, ca.SX.ones(guards.numel()))
        self._blocks = blocks

    def _slopes(self, direction: ca.SX) -> ca.SX:
        return stack([block.slopes(self._signals, direction, 1e-6) for block in self._blocks])

    @cached_property
    def bounds(self) -> Native:
        clock, piece, span, p = self._of_a_step
        tables = [
            block.bounds.call([clock, ca.vec(piece[:, block.columns].T), span, p], False, True)[0]
            for block in self._blocks
        ]
        return Native(self._of_a_step, [ca.reshape(ca.vcat(tables), 6, -1).T], cse=False)

    @cached_property
    def reading(self) -> Native:
        t, x = self._arguments[:2]
        blur = ca.SX.sym("blur", 1 + x.numel())
        motion = stack([t, x]), stack([1, self._flow]), 1e6 * blur[0] + 1e-13 * ca.fabs(t) + 1e-30
        rates = stack([block.slopes(*motion) for block in self._blocks])
        moved = ca.fmax(ca.fabs(rates) * blur[0], 0)  # drops NaN
        bands = ca.vcat([block.band(blur) for block in self._blocks]) + ca.horzcat(-moved, moved)
        table = ca.horzcat(self._guards, rates, self._enabled, bands)
        return Native([*self._arguments, blur], [table])


@cache
def _fitted_row() -> ca.Function:
    """A row of ``bounds`` from the values at the nodes: the fit lies between its Bernstein
    coefficients, and its slope between their differences."""
    values, width = ca.SX.sym("values", _DEGREE + 1), ca.SX.sym("width")
    nodes, k = np.array(_NODES)[:, None], np.arange(_DEGREE + 1)
    basis = [math.comb(_DEGREE, i) for i in k] * nodes**k * (1 - nodes) ** k[::-1]
    tail = np.linalg.inv(chebyshev.chebvander(2 * nodes[:, 0] - 1, _DEGREE))[-2:]
    changes = values - values[0]
    control, error = np.linalg.inv(basis) @ changes, _DISTRUST * ca.norm_1(tail @ changes)
    slopes, steepest = _DEGREE * ca.diff(control), 2 * _DEGREE * error
    row = ca.horzcat(
        values[0] + ca.mmin(control) - error,
        values[0] + ca.mmax(control) + error,
        (ca.mmin(slopes) - steepest) / width,
        (ca.mmax(slopes) + steepest) / width,
    )
    row = ca.if_else(error < math.inf, row, ca.horzcat(-1, 1, -1, 1) * math.inf)
    return ca.Function("fitted", [values, width], [ca.horzcat(row, values[0], values[-1])])
