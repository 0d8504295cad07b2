"""One arc of a reference, continued past its events as if they had not fired."""

from __future__ import annotations

import contextlib
import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.integrators import FUNCTION_STEP, integrate, make_stepper
from ..core.opaque import calls_stand_ins
from ..core.polynomials import PolynomialPath, constant_piece, join
from ..core.scales import fastest_rates
from ..errors import LinearizationError
from ..mechanics import contacts_of
from ..switching import Switching, may_switch, rough_pieces, survey
from ..system import Mode, bound_model, is_commanded
from ..trajectory import Arc, Trajectory, dense, provenance_of
from ._motion_sizes import motion_sizes, push_times
from ._noise import noise_along
from ._standstill import holding_input

_TOLERANCE = 1e-10
_MOST_NOISE = 2e-6  # of the Jacobian, if it is to be differenced again
_RUNAWAY = 1e3  # an extension that feeds its own growth ends this many sizes from the arc


class ExtendedArc:
    """Arc ``index`` of a reference's first period, ``reach`` seconds longer before and after.

    ``event`` ends it; only a finite reference's last arc has none. ``command`` is the name of
    that event's jump if it is commanded. ``advance`` is how far the arc's states move on in a
    period, or None where they do not.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        index: int,
        nominal: Arc,
        reach: tuple[float, float],
        advance: Array | None,
    ) -> None:
        self.index, self.nominal, self.reach, self.advance = index, nominal, reach, advance
        self.mode, self.nominal_path = nominal.mode, dense(nominal).path
        self.event = trajectory.events[index] if index < len(trajectory.events) else None
        jump = None if self.event is None else self.event.jump
        self.command = jump.name if jump is not None and is_commanded(jump) else None
        self._trajectory, self._system = trajectory, trajectory.system
        self._path: PolynomialPath | None = None
        self._switchings: dict[int, Switching] = {}

    @property
    def path(self) -> PolynomialPath:
        """States and inputs over the whole window. They are integrated when first asked for."""
        if self._path is None:
            before, after = self.reach
            self._path = join([self._extension(0, -before), self.nominal_path, self._after(after)])
        return self._path

    @path.setter
    def path(self, saved: PolynomialPath) -> None:
        self._path = saved

    @cached_property
    def tame_path(self) -> PolynomialPath:
        """``path``, without the part in which it blows up before the arc, as any fast lag does
        backwards. It then begins where a state has left the arc's start by its whole motion."""
        from scipy.optimize import brentq

        path, start, nx = self.path, self.nominal_path.start, self.mode.nx
        if start - path.start >= self.reach[0] - 4 * math.ulp(abs(start) + self.reach[0]):
            return path
        sizes = motion_sizes(self._trajectory, self.mode).scales[:nx]

        def beyond(t: float) -> float:
            return float((np.abs(path.at(t)[:nx] - self.nominal.x[0]) / sizes).max()) - 1

        times = path.times[path.times <= start].tolist()[::-1]
        for near, far in itertools.pairwise(times):
            if beyond(far) > 0 >= beyond(near):
                return path.since(brentq(beyond, far, near, xtol=1e-9 * (near - far)))
        return path

    def path_over(self, times: Array) -> PolynomialPath:
        """A path that covers ``times``, without integrating if the arc itself does."""
        nominal = self.nominal_path
        if self._path is None and ((nominal.start <= times) & (times < nominal.end)).all():
            return nominal
        return self.path

    def _after(self, reach: float) -> PolynomialPath:
        if self.standstill_input is None:
            return self._extension(-1, reach)
        t, signals = float(self.nominal.t[-1]), np.r_[self.nominal.x[-1], self.standstill_input]
        return PolynomialPath([t, t + (reach or 1.0)], [constant_piece(signals)])

    def _extension(self, row: int, seconds: float) -> PolynomialPath:
        """From that row of the arc, forwards or backwards."""
        arc, bound = self.nominal, bound_model(self._system)
        t, ode = float(arc.t[row]), bound.mode(self.mode).ode
        motion, nx = motion_sizes(self._trajectory, self.mode), self.mode.nx
        sizes, accuracy = motion.scales[:nx], provenance_of(self._trajectory).accuracy
        stepper = make_stepper(ode, bound.p, accuracy, t)
        stepper.x[:] = arc.x[row]
        # No less exact than the run itself.
        stepper.sizes[:] = np.minimum(np.maximum(sizes, motion.finest[:nx] / accuracy.atol), 1.0)
        longest_step = math.inf
        # A step of the input that chose the contacts' next mode has to come again.
        stepped = row and contacts_of(self._system) is not None
        stepper.hold(self.event.u if self.event and stepped else arc.u[row])
        if (function := dense(arc).function) is not None:

            def continued(time: float) -> Array:
                with contextlib.suppress(Exception):  # a table, say, that ends with the run
                    return function(time)
                return arc.u[row]

            stepper.signal(continued)
            start, end = self._trajectory.t_span
            longest_step = FUNCTION_STEP * max(end - start, abs(seconds))
        most_steps = 2000 + 4 * len(self.nominal_path.pieces)

        def give_up(state: Array, steps: int) -> bool:
            if steps > most_steps:
                return True
            far = np.abs(state - arc.x[row]) > _RUNAWAY * sizes
            if not far.any():
                return False
            # A state that has hardly moved so far may just be driven on by the others.
            now = float(stepper.clock[0] + stepper.clock[1])
            A = ode.jacobian(now, state, stepper.input_at(now), bound.p)[0].reshape(len(far), -1)
            growth, _ = fastest_rates(-seconds * A[np.ix_(far, far)])
            return growth > 1

        return integrate(stepper, t, t + seconds, give_up=give_up, longest_step=longest_step)

    @cached_property
    def standstill_input(self) -> Array | None:
        """The input that holds a finite reference still at its end, if there is one."""
        return holding_input(self._trajectory) if self.event is None else None

    @cached_property
    def pushes(self) -> list[float]:
        """When the state steps within the arc."""
        return list(push_times(self._trajectory, self.nominal))

    def switching(self, order: int = 1) -> Switching:
        """What derivatives of that order meet of the flow's switches, on the arc itself."""
        if order not in self._switchings:
            self._switchings[order] = self.switching_along(self.nominal_path, order)
        return self._switchings[order]

    def switching_along(self, path: PolynomialPath, order: int) -> Switching:
        """The same on any part of the extended arc."""
        if order > 1 and self.noise > _MOST_NOISE:
            raise LinearizationError(
                f"In mode {self.mode.name!r} the flow's derivatives scatter by {self.noise:.0e} "
                "of their size, which leaves no second derivative. Give the functions that it "
                "calls derivatives of their own, or values in double precision."
            )
        bound, trajectory = bound_model(self._system), self._trajectory
        model, rtol = bound.mode(self.mode), provenance_of(trajectory).accuracy.rtol
        rough = rough_pieces(model, bound.p, path, rtol)
        if not (len(rough) or may_switch(model, path, order)):
            return Switching([], [])
        sizes, (start, end) = motion_sizes(trajectory, self.mode), trajectory.t_span
        duration = max(self.nominal.duration, (end - start) / len(trajectory.arcs)) or 1.0
        scales = np.r_[duration, sizes.scales]
        return survey(model, bound.p, path, scales, sizes.errors, order, rough=rough)

    @cached_property
    def noise(self) -> float:
        """By what share differences make the Jacobians scatter; zero if that does no harm."""
        bound, path = bound_model(self._system), self.nominal_path
        model = bound.mode(self.mode)
        if not (self.nominal.duration and calls_stand_ins(model.ode.function)):
            return 0.0
        scales = motion_sizes(self._trajectory, self.mode).scales
        return noise_along(model, bound.p, path, scales)

    @property
    def tolerance(self) -> float:
        """What can be asked of the transition matrices."""
        return max(_TOLERANCE, self.noise / 10)

    @cached_property
    def _rounding(self) -> Array:
        """For a signal that is zero along the arc but for noise, as the tilt after a flat landing,
        how large that is; for any other, −1."""
        path = self.nominal_path
        largest = np.abs(path.sample(np.linspace(path.start, path.end, 33))).max(axis=0)
        sizes = motion_sizes(self._trajectory, self.mode)
        still = sizes.moves + sizes.magnitudes == 0
        noise = np.where(still, sizes.errors, _TOLERANCE * sizes.moves)
        return np.where((largest > 0) & (largest <= noise), noise, -1.0)

    def jacobians(self, times: Array, signals: Array | None = None) -> Array:
        """[A B], shape (n, nx, nx + nu), along this arc or at the given ``signals``."""
        bound, nx, count = bound_model(self._system), self.mode.nx, len(times)
        if signals is None:
            times = self.switching().outside_layers(times)
            signals = self.path_over(times).sample_exactly(times)
            # Entries that are a product with mere rounding would be resolved as if they mattered.
            if (noise := np.abs(signals) <= self._rounding).any():
                quiet = self.jacobians(times, np.where(noise, 0.0, signals))
                if np.isfinite(quiet).all():
                    return quiet
        x, u = np.hsplit(signals, [nx])
        both = bound.mode(self.mode).jacobians.batch(count, times[:, None], x, u, bound.p)[0]
        return both.reshape(count, nx, nx + self.mode.nu)

    def signals(self, times: Array) -> Array:
        """States, then inputs, a row per time."""
        path = self.path_over(times)
        return path.at(times[0])[None] if len(times) == 1 else path.sample(times)

    def __getstate__(self) -> dict[str, object]:
        if dense(self.nominal).function is not None:  # it may not survive pickling, so use it now
            return {**self.__dict__, "_path": self.path}
        return self.__dict__


class Placed(NamedTuple):
    """Arc ``number`` of a reference: ``extended``, ``delay`` seconds and ``shift`` further on."""

    number: int
    extended: ExtendedArc
    delay: float
    shift: Array | None

    @property
    def mode(self) -> Mode:
        return self.extended.mode

    @property
    def span(self) -> tuple[float, float]:
        path = self.extended.nominal_path
        return path.start + self.delay, path.end + self.delay

    @property
    def window(self) -> tuple[float, float]:
        path, stays = self.extended.path, self.extended.standstill_input is not None
        return path.start + self.delay, math.inf if stays else path.end + self.delay

    def signals(self, times: Array) -> Array:
        """States, then inputs, a row per time."""
        values = self.extended.signals(times - self.delay)
        if self.shift is not None:
            values[:, : len(self.shift)] += self.shift
        return values
