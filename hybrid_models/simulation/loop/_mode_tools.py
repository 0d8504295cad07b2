"""All that a run needs in one mode, and what it asks about a jump at one point."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.integrators import Stepper
from ...core.portable import UNUSED, Call, portable
from ...system import ModeModel
from ._edges import EdgeWatch
from ._guard_search import GuardSearch
from ._guards import Guard
from ._strip_search import StripSearch

_LITTLE = 1e-6  # seconds ahead; and a share of a rate that counts as none
_FAR = 100.0  # tolerances
_HALVINGS = 60  # of an interval, after which nothing is left of it


@portable
class ModeTools:
    """``time``, ``x`` and ``u`` are the point at which guards are read and resets applied."""

    number: int  # among the loop's modes
    stepper: Stepper
    watch: GuardSearch
    strips: StripSearch
    edge: EdgeWatch
    time: Array
    signals: Array  # x and u together
    x: Array
    u: Array
    _ahead: Array
    _slope: Array
    _flow: Call
    projects: bool  # the state onto its closed contacts, after each step
    placed: Array
    _projection: Call

    def __init__(self, model: ModeModel, stepper: Stepper, guarded: bool) -> None:
        self.number, self.model, self.stepper = 0, model, stepper
        nx, p = model.mode.nx, stepper.p
        self.time, self.signals = np.zeros(1), np.zeros(nx + model.mode.nu)
        self.x, self.u = self.signals[:nx], self.signals[nx:]
        self.watch = GuardSearch(model, stepper, [self.time, self.x, self.u, p], guarded)
        self.edge = EdgeWatch(model, stepper, self.watch)
        self.strips = StripSearch(model, stepper)
        self._ahead, self._slope = np.zeros(nx), np.zeros(nx)
        self._flow = Call(
            lambda: model.ode.flow, [self.time, self._ahead, self.u, p], [self._slope]
        )
        self.projects, self._projection = model.projection is not None, UNUSED
        self.placed = np.zeros(nx)
        if (projection := model.projection) is not None:
            self._projection = Call(
                lambda: projection, [self.time, stepper.x_next, p], [self.placed]
            )

    def project(self, t: float) -> bool:
        """Put the end of the step into ``placed``. True if that is far from it: rounding in the
        forces adds up over a long step, and the estimate of the error does not see it."""
        stepper, far, size = self.stepper, False, 0.0
        self.time[0] = t
        self._projection.run()
        for i in range(len(self.x)):  # a held state's own size may be mere rounding
            size = max(size, stepper.sizes.item(i))
        for i in range(len(self.x)):
            end = stepper.x_next.item(i)
            tolerance = stepper.atol * size + stepper.rtol * abs(end)
            far = far or abs(self.placed.item(i) - end) > _FAR * tolerance
        return far

    def read(self, t: float, blur: float) -> None:
        """Read the guards at ``x`` and ``u``, and a time that is known to within ``blur``."""
        self.time[0] = t
        self.watch.blur[0] = blur
        self.watch.take_sizes()
        self.watch.read(self.x)

    def settle(self, guard: Guard, value: float, rate: float, t: float, blur: float) -> None:
        """Move ``x`` along the flow onto the guard, by less than the time's ``blur``.

        Rounding leaves a fast state off its guard by what counts as nothing at that speed. A jump
        that stops it would leave it clearly behind the guard, and it would fall through.
        """
        self.time[0], seconds = t, 0.0
        if abs(value) < -rate * blur:
            seconds = value / -rate
        elif guard.has_edges and value <= 0:
            seconds = self._seconds_to_edge(guard, blur)
        if seconds and self._look_ahead(self.x, seconds):
            self.x[:] = self._ahead

    def _seconds_to_edge(self, guard: Guard, blur: float) -> float:
        """Back to where the guard was last positive; zero if that is further than ``blur``."""
        outside, inside = -blur, 0.0
        if not self._value_ahead(guard, self.x, outside) > 0:
            return 0.0
        for _ in range(_HALVINGS):
            middle = (outside + inside) / 2
            if self._value_ahead(guard, self.x, middle) > 0:
                outside = middle
            else:
                inside = middle
        return inside

    def still_falling(self, guard: Guard) -> bool:
        """Whether the jump that has just been applied at the point leaves the state moving on
        through its guard."""
        self.watch.read(guard.x_after)
        rate_after = guard.rate
        if rate_after > 0 or not guard.on_guard:
            return False
        self.watch.read(self.x)
        rate_before = guard.rate
        if rate_before < 0:  # as ``passes_through`` would find, with three more calls
            return rate_after < _LITTLE * rate_before
        if rate_before >= 0 and guard.reads_input:
            return True  # the input moved the guard, and a reset cannot stop that
        return self.passes_through(guard)

    def passes_through(self, guard: Guard) -> bool:
        """Whether the jump would leave the state on its guard and still crossing it. The last
        reading must be of the point, and is again afterwards."""
        if not guard.returns:
            return False
        rate_before = guard.rate
        guard.reset.run()
        self.watch.read(guard.x_after)
        if rate_before < 0 or not guard.on_guard:
            passes = guard.on_guard and guard.rate < _LITTLE * rate_before
        else:  # the guard is flat here, so look a little way along the flow instead
            before = self._value_ahead(guard, self.x, _LITTLE)
            passes = self._value_ahead(guard, guard.x_after, _LITTLE) < _LITTLE * before < 0
        self.watch.read(self.x)
        return passes

    def stays_on_edge(self, guard: Guard) -> bool:
        """Whether the jump leaves the state at an edge of its guard, and not passing over it."""
        if guard.reads_input or not self.edge.within_reach(guard.index, guard.x_after):
            return False
        self.watch.read(guard.x_after)
        blur, level = self.watch.blur.item(0), max(guard.reading.item(0), 0.0)
        for k in range(3):
            if self._value_ahead(guard, guard.x_after, -blur * 1e3 ** (k + 1)) > level:
                return False
        return True

    def _look_ahead(self, x: Array, seconds: float) -> bool:
        """Follow the flow's tangent from ``x``. False if it has none."""
        self._ahead[:] = x
        self._flow.run()
        total = 0.0
        for i in range(len(x)):
            change = seconds * self._slope.item(i)
            self._ahead[i], total = x.item(i) + change, total + change
        return math.isfinite(total)

    def _value_ahead(self, guard: Guard, x: Array, seconds: float) -> float:
        self._look_ahead(x, seconds)
        now = self.time.item(0)
        self.time[0] = now + seconds
        self.watch.read(self._ahead)
        self.time[0] = now
        return guard.reading.item(0)
