"""What time alone does to a system: whether that repeats, and after how long.

The forcing F(t) is the flows, guards and resets at some frozen states, under the control. It has
the period T if G(t + T) − G(t) is constant, where G = ∫ F dt. Unlike F, G has no steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.expressions import stack
from ..core.integrators import FUNCTION_STEP, TooRough, fit_signal
from ..core.kernels import Native
from ..core.polynomials import POWERS, PolynomialPath
from ..errors import OrbitError
from ..simulation import Control
from ..system import HybridSystem, JumpModel, Mode, as_input, bound_model
from ..trajectory import Trajectory, dense

NEARBY = 0.1  # of a period: how far from a guess the forcing's own is looked for
_CYCLES = 2  # that are compared with those one period later
_SHARES = np.arange(1, 6) * 0.618034 % 1  # of an arc, where its state is frozen
_PHASES = 1024
_CANDIDATES = 201
_EXACT = 1e-9  # of the variation of G
_ROUNDING = 1e-13  # of the magnitude of F

_known_rules: WeakKeyDictionary[JumpModel, Native] = WeakKeyDictionary()


class Forcing:
    """Of ``system`` at states of ``run``, over a few times ``period`` from the run's start."""

    def __init__(
        self, system: HybridSystem, control: Control, run: Trajectory, period: float
    ) -> None:
        self._start, self._guess = run.t_span[0], period
        end = self._start + (_CYCLES + 1 + 2 * NEARBY) * period
        try:
            read = _reader(system, control, run)
            path = fit_signal(read, self._start, end, FUNCTION_STEP * period, 1e-12)
        except TooRough as rough:
            words = f"The forcing varies too fast near t = {rough.t:.6g} to have a period."
            raise OrbitError(words, run) from None
        values = path.nodes()
        ranges, noise = np.ptp(values, axis=0), _ROUNDING * np.abs(values).max(axis=0)
        self._varies = ranges > noise
        self.constant = not self._varies.any()
        # From here on time counts from the start, and each column is centred and spans one.
        pieces, widths = path.pieces.copy(), np.diff(path.times)
        pieces[:, 0] -= values[0]
        pieces *= np.where(self._varies, 1 / np.maximum(ranges, 1e-300), 0.0)
        self._path = PolynomialPath(path.times - self._start, pieces)
        self._integrands = pieces * (widths[:, None] / (POWERS + 1))[:, :, None]
        self._sums = np.cumsum(self._integrands.sum(axis=1), axis=0) - self._integrands.sum(axis=1)
        middles = self._path.times[:-1] + widths / 2
        even = np.linspace(0, _CYCLES * period, 257)
        self._times = np.r_[even, middles[middles < _CYCLES * period]]
        self._noise = period * noise / np.maximum(ranges, noise + 1e-300) + 32 * math.ulp(end)

    def _integral(self, times: Array) -> Array:
        edges = self._path.times
        index = np.searchsorted(edges[1:-1], times, "right")
        theta = (times - edges[index]) / np.maximum(edges[index + 1] - edges[index], 1e-300)
        powers = theta[:, None, None] ** (POWERS + 1)
        return self._sums[index] + (powers @ self._integrands[index])[:, 0]

    def _mismatch(self, period: float) -> Array:
        over_a_period = self._integral(self._times + period) - self._integral(self._times)
        return over_a_period - over_a_period.mean(axis=0)

    def repeats_after(self, period: float) -> bool:
        allowed = _EXACT * period + self._noise
        return bool((np.abs(self._mismatch(period)) <= allowed).all())

    def nearest_period(self) -> float | None:
        """The multiple of the forcing's period that is nearest to the guess, if one is near."""
        period = self._refined(self._guess)
        sharper = abs(period - self._guess) > _EXACT * period + 2 * math.ulp(self._start)
        if sharper and self.repeats_after(period) and self._is_nearest(period):
            return period
        if self.repeats_after(self._guess):
            return self._guess
        candidates = self._guess * (1 + NEARBY * np.linspace(-1.01, 1.01, _CANDIDATES))
        misses = np.array([np.linalg.norm(self._mismatch(period)) for period in candidates])
        dips = candidates[1:-1][(misses[1:-1] <= misses[:-2]) & (misses[1:-1] <= misses[2:])]
        refined = map(self._refined, dips[np.argsort(np.abs(dips - self._guess))])
        return next(filter(self.repeats_after, refined), None)

    def _is_nearest(self, period: float) -> bool:
        """Whether the scan could not tell a nearer one from this."""
        return abs(period / self._guess - 1) < 10 * NEARBY / _CANDIDATES

    def _refined(self, period: float) -> float:
        """Gauss-Newton on the mismatch, whose slope in T is F(t + T)."""
        for _ in range(20):
            slopes = self._path.sample(self._times + period)
            slopes -= slopes.mean(axis=0)
            step = float((slopes * self._mismatch(period)).sum() / ((slopes**2).sum() or math.inf))
            period = min(max(period - step, (1 - NEARBY) * self._guess), (1 + NEARBY) * self._guess)
            if abs(step) <= 4 * math.ulp(period):
                break
        return float(period)

    def _shape(self, period: float) -> Array:
        """F's integral over each of some equal parts of a period, less their mean."""
        means = np.diff(self._integral(np.linspace(0, period, _PHASES + 1)), axis=0)
        return means - means.mean(axis=0)

    @cached_property
    def shape(self) -> Array:
        return self._shape(self._guess)

    def is_like(self, other: Forcing) -> bool:
        """Whether the two differ only in the size, sign and level of each column."""
        own, others = self._shape(self._guess), other.shape
        signs = np.sign((own * others).sum(axis=0))
        allowed = _EXACT * self._guess + self._noise
        return bool((np.abs(own - signs * others).sum(axis=0) <= 100 * allowed).all())

    def lag_behind(self, other: Forcing, period: float) -> float:
        """How long after its start this forcing has the phase that ``other`` starts with."""
        own, others = np.fft.rfft(self._shape(period), axis=0), np.fft.rfft(other.shape, axis=0)
        match = np.fft.irfft((own * others.conj()).sum(axis=1), _PHASES)
        lags = np.fft.fftfreq(_PHASES)
        # Of the equal matches in a multiple of the forcing's period, the nearest.
        return period * float(lags[np.argmax(match - 1e-3 * match.max() * np.abs(lags))])


def _reader(system: HybridSystem, control: Control, run: Trajectory) -> Callable[[Array], Array]:
    """F at many times: of the first arc in each mode, and the first event of each jump."""
    bound = bound_model(system)
    frozen = []
    for arc in {arc.mode.name: arc for arc in reversed(run.arcs) if arc.duration}.values():
        states = dense(arc).path.sample(arc.t[0] + arc.duration * _SHARES)[:, : arc.mode.nx]
        model = bound.mode(arc.mode)
        if callable(control) or ca.depends_on(model.flow, model.t):
            frozen += [(arc.mode, model.ode.flow, x) for x in states]
    for event in {event.jump.name: event for event in reversed(run.events)}.values():
        jump = bound.jump(event.jump)
        if jump not in _known_rules:
            _known_rules[jump] = jump.source.native(stack([jump.guard, jump.reset]))
        frozen.append((jump.source.mode, _known_rules[jump], event.x_before))
    modes = {mode.name: mode for mode, _, _ in frozen}

    def inputs(mode: Mode, times: Array) -> Array:
        if control is None or not mode.nu:
            return np.zeros(mode.nu)
        if not callable(control):
            return as_input(control, mode, "control", times[0])
        return np.array([as_input(control(t), mode, "control(t)", t) for t in times.tolist()])

    def read(times: Array) -> Array:
        u = {name: inputs(mode, times) for name, mode in modes.items()}
        count, column = len(times), times[:, None]
        parts = [f.batch(count, column, x, u[mode.name], bound.p)[0] for mode, f, x in frozen]
        return np.nan_to_num(np.hstack(parts), posinf=0.0, neginf=0.0)

    return read
