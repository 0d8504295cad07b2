"""Extended arcs: each arc of a trajectory, continued past its events as if they had not fired."""

from __future__ import annotations

import contextlib
import math
import warnings
from bisect import bisect_right
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import Array, as_count, as_positive, as_times
from ..core.integrators import integrate, make_stepper
from ..core.polynomials import BREAK_TOLERANCE, Path, constant_piece, join
from ..errors import ArgumentError, HybridWarning
from ..system import HybridSystem, Mode
from ..trajectory import Arc, Event, Trajectory, as_trajectory, gather_by_arc
from ._periodicity import advances_per_period

_RUNAWAY = 1e3  # an extension ends where it has left the arc by this many times the arc's size
_REST_TOLERANCE = 1e-6


class Placed(NamedTuple):
    """Arc number ``index`` of the first period, ``delay`` seconds and ``shift`` further on."""

    base: int
    delay: float
    shift: Array | None


class Reference:
    """A trajectory to track, with every arc extended to both sides.

    ``arc`` counts jumps since the start: around jump j, arc j is ᾱ^a and arc j + 1 is ᾱ^p. An
    input that was a function of time is continued; any other is held at the arc's end value.

    A ``periodic`` reference repeats for ever, and may advance in a cyclic coordinate. A finite
    one that ends where some input holds it still stays there.

    ``extension`` is how far each arc is extended, in seconds: by default the longer of its own
    duration and its neighbour's. An extension that blows up ends sooner. Beyond ``window(arc)``
    the last value is held, with a warning.
    """

    def __init__(
        self, trajectory: Trajectory, periodic: bool = False, *, extension: float | None = None
    ) -> None:
        self.trajectory = as_trajectory(trajectory)
        self.system: HybridSystem = trajectory.system
        self.periodic = bool(periodic)
        self.extension = None if extension is None else as_positive(extension, "extension", True)
        start, end = trajectory.t_span
        self.period = end - start if periodic else None
        self._events: tuple[Event, ...] = trajectory.events
        self._event_times: list[float] = trajectory.event_times.tolist()
        self._arcs: list[Arc] = list(trajectory.arcs)
        self._advances: list[Array | None] = [None] * len(self._arcs)
        if periodic:
            self._advances = advances_per_period(trajectory)
            self._close_the_loop(end - start)
        self._extended: dict[int, Path] = {}

    def _close_the_loop(self, period: float) -> None:
        """What follows the last event is the beginning of arc 0, one period later."""
        tail, first = self._arcs.pop(), self._arcs[0]
        if tail.duration > 0:
            pieces = tail._path.pieces.copy()
            if self._advances[0] is not None:
                pieces[:, 0, : tail.mode.nx] -= self._advances[0]
            times = np.minimum(tail._path.times - period, first._path.start)
            path = join([Path(times, pieces), first._path])
            self._arcs[0] = Arc(first.mode, path, first._held, first._function)

    def arc_at(self, t: float) -> int:
        """The nominal arc at ``t``: the number of jumps up to and including that time."""
        t += BREAK_TOLERANCE * (1 + min(abs(t), 1e3))
        if self.period is None:
            return bisect_right(self._event_times, t)
        periods = math.floor((t - self._arcs[0]._path.start) / self.period)
        within = bisect_right(self._event_times, t - periods * self.period)
        return periods * len(self._arcs) + within

    def mode(self, arc: int) -> Mode:
        """The mode of that arc."""
        return self._arcs[self._place(self._checked(arc)).base].mode

    def span(self, arc: int) -> tuple[float, float]:
        """When the arc nominally starts and ends."""
        base, delay, _ = self._place(self._checked(arc))
        return self._arcs[base]._path.start + delay, self._arcs[base]._path.end + delay

    def window(self, arc: int) -> tuple[float, float]:
        """From when to when the extended arc is defined."""
        base, delay, _ = self._place(self._checked(arc))
        path = self._path(base)
        rests = base == len(self._events) and self._rest_input is not None
        return path.start + delay, math.inf if rests else path.end + delay

    def state(self, t: Any, arc: int | None = None) -> Array:
        """ᾱ on the extended ``arc``, by default the nominal one. Shape (nx,), or (n, nx)."""
        return self._look_up(t, arc, states=True)

    def input(self, t: Any, arc: int | None = None) -> Array:
        """The feedforward on the extended ``arc``. Shape (nu,), or (n, nu) at many times."""
        return self._look_up(t, arc, states=False)

    def _look_up(self, t: Any, arc: int | None, states: bool) -> Array:
        def values(number: int, times: Array) -> Array:
            self._warn_outside(number, times)
            nx, signals = self.mode(number).nx, self._signals(number, times)
            return signals[:, :nx] if states else signals[:, nx:]

        return self._by_arc(t, arc, values)

    def _by_arc(self, t: Any, arc: int | None, values: Any) -> Array:
        """``values(arc, times)`` at one time or many, on the given or the nominal arcs."""
        asked = as_times(t)
        times = np.atleast_1d(asked)
        if arc is not None or len(times) == 1:
            result = values(self.arc_at(times[0]) if arc is None else self._checked(arc), times)
        else:
            numbers = np.array([self.arc_at(time) for time in times.tolist()], dtype=np.intp)
            result = gather_by_arc(times, numbers, values)
        return result if asked.ndim else result[0]

    def _signals(self, arc: int, times: Array) -> Array:
        """States, then inputs, a row per time."""
        base, delay, shift = self._place(arc)
        path = self._path(base, times - delay)
        values = path.at(times[0] - delay)[None] if len(times) == 1 else path.sample(times - delay)
        if shift is not None:
            values[:, : len(shift)] += shift
        return values

    def _warn_outside(self, arc: int, times: Array) -> None:
        start, end = self.span(arc)
        if self.extension == 0 or not len(times) or start <= times.min() <= times.max() <= end:
            return
        start, end = self.window(arc)
        if times.min() < start - 1e-9 or times.max() > end + 1e-9:
            warnings.warn(
                f"Arc {arc} is extended from t = {start:.6g} to {end:.6g} only; beyond that its "
                "last value is held. Reference(extension=) sets how far it goes.",
                HybridWarning,
                stacklevel=6,
            )

    def _checked(self, arc: Any) -> int:
        number = as_count(arc, "arc", least=-(2**62) if self.periodic else 0)
        if not self.periodic and number >= len(self._arcs):
            raise ArgumentError(f"arc is {number}, but the last arc is {len(self._arcs) - 1}.")
        return number

    def _place(self, arc: int) -> Placed:
        if self.period is None:
            return Placed(arc, 0.0, None)
        periods, base = divmod(arc, len(self._arcs))
        advance = self._advances[base]
        return Placed(base, periods * self.period, None if advance is None else periods * advance)

    def _next_event(self, arc: int) -> Event | None:
        """The event that ends the arc, as it is in the first period."""
        base = self._place(arc).base
        return self._events[base] if base < len(self._events) else None

    def _path(self, base: int, needed: Array | None = None) -> Path:
        """The extended arc. It is integrated only once a time outside the arc is ``needed``."""
        if base not in self._extended:
            path = self._arcs[base]._path
            if needed is not None and ((path.start <= needed) & (needed < path.end)).all():
                return path
            self._extended[base] = join([self._extend(base, -1), path, self._extend(base, 1)])
        return self._extended[base]

    def _extend(self, base: int, direction: int) -> Path:
        arc, count = self._arcs[base], len(self._arcs)
        row = 0 if direction < 0 else -1
        t, x = float(arc.t[row]), arc.x[row]
        neighbour = (base + direction) % count if self.periodic else base + direction
        reach = max(arc.duration, self._arcs[neighbour].duration if 0 <= neighbour < count else 0)
        reach = reach if self.extension is None else self.extension
        if direction > 0 and base == len(self._events) and self._rest_input is not None:
            return Path([t, t + (reach or 1.0)], [constant_piece(np.r_[x, self._rest_input])])

        ode = self.system._models[arc.mode.name].ode
        stepper = make_stepper(ode, self.system._values, self.trajectory._provenance.accuracy, t)
        stepper.x[:] = x
        stepper.hold(arc.u[row])
        if (function := arc._function) is not None:

            def continued(time: float) -> Array:
                with contextlib.suppress(Exception):  # a table, say, that ends with the run
                    return function(time)
                return arc.u[row]

            stepper.signal(continued)
        limit = _RUNAWAY * (1 + np.abs(arc.x).max())
        most_steps = 2000 + 4 * len(arc._path.pieces)

        def give_up(state: Array, steps: int) -> bool:
            return steps > most_steps or np.abs(state).max() > limit

        return integrate(stepper, t, t + direction * reach, give_up=give_up)

    @cached_property
    def _rest_input(self) -> Array | None:
        """The input that holds a finite reference still at its end, if there is one."""
        last = self._arcs[-1]
        model, p = self.system._models[last.mode.name], self.system._values
        if self.periodic:
            return None
        t, x, u = float(last.t[-1]), last.x[-1], last.u[-1]
        for _ in range(10):
            rate = model.ode.flow(t, x, u, p)[0]
            gain = model.jacobians(t, x, u, p)[0].reshape(len(x), -1)[:, len(x) :]
            if not (len(u) and np.isfinite(rate).all() and np.isfinite(gain).all()):
                break
            u = u - np.linalg.lstsq(gain, rate, rcond=None)[0]
        later = t + (last.duration or 1.0) * np.array([[0.0], [0.37], [1.61]])
        rates = model.ode.flow.batch(3, later, x, u, p)[0]
        return u if (np.abs(rates) <= _REST_TOLERANCE).all() else None

    def __getstate__(self) -> dict[str, Any]:
        for base, arc in enumerate(self._arcs):
            if arc._function is not None:  # it may not survive pickling, so use it now
                self._path(base)
        return self.__dict__

    def __repr__(self) -> str:
        start, end = self.trajectory.t_span
        modes = ", ".join(arc.mode.name for arc in self._arcs[:6]) + ", …" * (len(self._arcs) > 6)
        extent = f"period {self.period:.6g}" if self.periodic else f"t = {start:.6g} to {end:.6g}"
        return f"Reference({extent}; arcs in {modes})"
