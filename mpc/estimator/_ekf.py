"""An extended Kalman filter whose covariance crosses jumps by the saltation matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, Event, HybridSystem, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_choice, as_instance, as_number, as_positive, as_vector
from hybrid_models.core.expressions import Expression
from hybrid_models.core.lazy import LazyDict
from hybrid_models.mechanics import contacts_of, starting_mode
from hybrid_models.simulation import AccumulatedName
from hybrid_models.system import is_commanded
from ocp.weights import ByMode, as_weight

from ._contact_rules import ContactRules
from ._covariance import conditioned, deviations
from ._estimate import Estimate, LastEvent
from ._event_rules import EventRules, is_in_doubt
from ._floors import is_from_other_side
from ._sensor import Angles, Sensor
from ._settings import ModeSettings

_MOST_SKIPS = 2


class EKF:
    """Estimates the state ``x``, with covariance ``P``, in ``mode`` at time ``t``.

    ``measurements`` are expressions in the state, ``noise`` is their covariance, and
    ``process_noise`` is the covariance that the state gains per second. ``angles`` lists the
    measurements that wrap at ±π, by index or by expression. Each may be a dict by mode name, and a
    covariance may be a scalar or a diagonal. ``x0`` and ``P0`` are the start, at t = 0 unless
    ``reset`` gives another time.

    ``contact_sensor`` is the standard deviation, in seconds, of the times given to ``on_jump``.
    Without one the filter finds events on its own estimate, and passes over up to two
    measurements in a row that may lie on the other side of an event. Commanded jumps go to
    ``on_jump`` either way, and either way bounces that die out lead to their jump's ``rest``
    mode. ``jump_map="reset"`` carries P by the reset's Jacobian alone, for comparisons.

    On a contact system, ``mode`` is by default the one that ``x0`` appears to be in, and the
    estimate keeps to its closed contacts exactly.
    """

    def __init__(
        self,
        system: HybridSystem,
        measurements: ByMode[Expression],
        noise: ByMode[ArrayLike],
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        process_noise: ByMode[ArrayLike] = 0.0,
        mode: Mode | str | None = None,
        contact_sensor: float | None = None,
        jump_map: str = "saltation",
        angles: ByMode[Angles] = None,
    ) -> None:
        self.system = as_instance(system, HybridSystem, "system")
        first = starting_mode(system, mode, 0.0, x0)
        self._start = (
            first,
            as_vector(x0, first.state_names, "x0"),
            as_weight(P0, first.state_names, "P0"),
        )
        timing = contact_sensor
        self.contact_sensor = (
            None if timing is None else as_positive(timing, "contact_sensor", True)
        )
        by_saltation = as_choice(jump_map, ("saltation", "reset"), "jump_map") == "saltation"
        on_contacts = contacts_of(system) is not None
        given = ModeSettings(system, measurements, noise, process_noise, angles, first, on_contacts)
        self._sensors, growth = LazyDict(given.sensor), LazyDict(given.growth)
        for name in given.checked:
            self._sensors[name], growth[name] = given.sensor(name), given.growth(name)
        rules = ContactRules if on_contacts else EventRules
        self._rules = rules(growth, by_saltation, self.contact_sensor)
        self.reset(0.0)

    def reset(self, t: float) -> None:
        """Go back to ``x0`` and ``P0``, at time ``t``."""
        self.t = as_number(t, "t")
        self.mode, self.x, self.P = self._start[0], self._start[1].copy(), self._start[2].copy()
        self._u, self._last, self._skips = np.zeros(self.mode.nu), LastEvent(), 0
        self._applied: Array | None = None
        self._untold: tuple[Event, ...] = ()  # found within on_jump, which returns nothing
        self._settling: Event | None = None

    @property
    def _now(self) -> Estimate:
        x, P = np.asarray(self.x, dtype=float), np.asarray(self.P, dtype=float)
        return Estimate(self.system, self.t, self.mode, x, P, self._u, self._applied, self._last)

    def _keep(self, now: Estimate, events: list[Event]) -> list[Event]:
        """The last step of every call, so that one that raises has changed nothing."""
        _, self.t, self.mode, self.x, self.P, self._u, self._applied, self._last = now
        events, self._untold = [*self._untold, *events], ()
        self._settling = next((e for e in events[::-1] if e.accumulated), self._settling)
        return events

    def predict(self, t: float, u: ArrayLike | None = None) -> list[Event]:
        """Move on to time ``t`` under the input ``u``, by default the last. Returns the events
        that the filter found on the way."""
        if (t := as_number(t, "t")) < self.t:
            raise ArgumentError(
                f"The filter is at t = {self.t!r}, and cannot go back to {t!r}. To start at "
                "another time, call reset(t)."
            )
        now = self._now
        if u is not None:
            now = now._replace(u=as_vector(u, now.mode.input_names, f"u in mode {now.mode.name!r}"))
        return self._keep(*self._rules.advanced(now, t))

    def update(self, y: ArrayLike) -> list[Event]:
        """Take in the measurements at the present time. Returns any event that this reveals."""
        now, sensor = self._now, self._sensors[self.mode.name]
        y = as_vector(y, sensor.labels, f"y at t = {self.t:.6g}")
        gaps = {jump: now.gap(jump) for jump in self._rules.watched(now)}
        in_doubt = self.contact_sensor is None and is_in_doubt(now, gaps)
        skips, after = (self._skips + 1) % (_MOST_SKIPS + 1) if in_doubt else 0, now
        if not (skips or is_from_other_side(now, sensor, y)):
            change, P = conditioned(now.P, *sensor.compare(y, now.t, now.x, now.u), noise=1.0)
            after = now._replace(x=now.x + change, P=P)
        moved = self._rules.corrected(now, after, gaps)
        self._skips = skips
        return self._keep(*moved)

    def on_jump(self, t: float, name: str) -> None:
        """The contact sensor saw that jump at ``t``, or it was commanded then: predict up to
        it, and jump."""
        jump, t = self.system.jump(name), as_number(t, "t")
        if self.contact_sensor is None and not is_commanded(jump):
            raise ArgumentError(
                "This filter finds events itself. To report them, give contact_sensor=."
            )
        accumulated = isinstance(name, AccumulatedName)
        events = self._keep(*self._rules.reported(self._now, t, jump, accumulated))
        if self.contact_sensor is not None:
            self._untold = tuple(events)

    def __repr__(self) -> str:
        entries = zip(self.mode.state_names, self.x, deviations(self.P))
        values = ", ".join(f"{name} = {x:.4g} +/- {size:.2g}" for name, x, size in entries)
        return f"EKF at t = {self.t:.6g} in {self.mode.name!r}: {values}"


def sensor_of(estimator: EKF, mode: Mode) -> Sensor:
    """How a simulation learns what the filter measures."""
    return estimator._sensors[mode.name]  # noqa: SLF001


def may_be_elsewhere(estimator: EKF) -> bool:
    """Whether the plant may well be in another mode: near an event, or as bounces die out."""
    now = estimator._now  # noqa: SLF001
    settling = now.last.jump is not None and now.last.jump.rest is not None
    return settling or is_in_doubt(now, {jump: now.gap(jump) for jump in now.model.jumps})


def settling_of(estimator: EKF) -> Event | None:
    """The accumulation of events that led to the filter's present mode, if one did."""
    event = estimator._settling  # noqa: SLF001
    return event if event is not None and event.jump.rest is estimator.mode else None
