"""A tracker and an estimator, joined into a controller that takes measurements."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, Controller, Event, HybridSystem, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_array, as_count, as_instance, as_number, as_vector
from hybrid_models.mechanics import contacts_of
from hybrid_models.simulation import AccumulatedName
from hybrid_models.system import Listing, carried_states, held_input, is_commanded
from hybrid_models.wiring import counterpart, in_signals_of, wired_step

from .estimator import EKF, may_be_elsewhere, sensor_of, settling_of


class _Wrapper:
    """Shows ``simulate`` what the controller inside would."""

    _inner: Controller

    @property
    def dt(self) -> float:
        """The sample time."""
        return cast(float, self._inner.dt)

    @property
    def reference(self) -> Reference | None:
        """The reference that is being followed, if the tracker has one."""
        return getattr(self._inner, "reference", None)

    @property
    def arc(self) -> int | None:
        """The arc of the reference that is being followed."""
        return getattr(self._inner, "arc", None)

    @property
    def input_limits(self) -> Mapping[str, tuple[Array, Array]]:
        """The lowest and the highest input, by mode name."""
        return getattr(self._inner, "input_limits", {})

    @property
    def restarts_clock(self) -> bool:
        """Whether the reference's clock restarts at each event."""
        return getattr(self._inner, "restarts_clock", False)

    def next_command(self) -> tuple[float, str] | None:
        """The time and the name of the jump that the tracker commands next, if any."""
        ask = getattr(self._inner, "next_command", None)
        return None if ask is None else ask()


class OutputFeedback(_Wrapper):
    """A controller whose ``step(t, y)`` takes measurements, and gives ``tracker`` the estimate.

    If ``estimator`` has a contact sensor, ``on_jump`` reaches both. If not, it is ignored, and the
    tracker switches at the estimator's own events. A commanded jump always reaches both.

    No reference has an accumulation of events. So once the estimate is in a ``rest`` mode, a
    tracker goes on in its own mode with the states of the same names, and the rest mode gets the
    inputs of the same names.

    The estimator's system may list its signals otherwise than the tracker's. ``step`` returns the
    input in the estimator's order.
    """

    def __init__(self, tracker: Controller, estimator: EKF) -> None:
        self.estimator = as_instance(estimator, EKF, "estimator")
        self.tracker = self._inner = as_instance(tracker, Controller, "tracker")  # type: ignore[type-abstract]
        if tracker.dt is None:
            raise ArgumentError(
                "Output feedback needs a sampled tracker: design its gains with dt=."
            )
        self._acted_in = estimator.mode

    def reset(self, t: float, arc: int | None = None) -> None:
        """Start the tracker and the estimator afresh at time ``t``."""
        self.tracker.reset(t, arc)
        self.estimator.reset(t)

    def _signals(self, plant: HybridSystem, mode: Mode) -> Listing:
        """Given to ``simulate`` as it is, it measures the states without noise."""
        own = counterpart(plant, mode, self.estimator.system) or self.estimator.mode
        measured = tuple(sensor_of(self.estimator, own).text)
        return Listing(own.name, measured, own.input_names)

    @in_signals_of(_signals)
    def step(self, t: float, y: ArrayLike) -> Array:
        """The input to hold until the next call, from the measurements ``y``."""
        estimator = self.estimator
        y = _as_measurements(y, estimator, as_number(t, "t"))
        _tell(self, estimator.predict(t))
        fits = len(y) == len(sensor_of(estimator, estimator.mode).labels)
        if fits or not may_be_elsewhere(estimator):  # another mode's sensors tell it nothing
            _tell(self, estimator.update(y))
        return _act(self, t)

    def on_jump(self, t: float, name: str) -> None:
        """The contact sensor saw that jump, or it was made on command."""
        estimator = self.estimator
        if estimator.contact_sensor is None:
            if not is_commanded(estimator.system.jump(name)):
                return
            _tell(self, estimator.predict(max(as_number(t, "t"), estimator.t)))
        doubled = self._doubled()
        self.tracker.on_jump(t, name)
        really = isinstance(name, AccumulatedName) or contacts_of(estimator.system) is not None
        if self._doubled() == doubled or really:
            estimator.on_jump(t, name)

    def _doubled(self) -> int:
        return getattr(self.tracker, "incidents", {}).get("doubled", 0)

    def simulated(self, seed: int = 0) -> Controller:
        """For ``simulate``, which hands over states: this controller behind sensors that measure
        the state with the estimator's own ``noise``, drawn from ``seed``."""
        return _Sensed(self, as_count(seed, "seed", 0))


def _as_measurements(y: ArrayLike, estimator: EKF, t: float) -> Array:
    """Those of the estimate's mode or, going by their number, of another mode."""
    count = as_array(y, f"y at t = {t:.6g}").size
    labels = [sensor_of(estimator, m).labels for m in (estimator.mode, *estimator.system.modes)]
    fitting = next((names for names in labels if len(names) == count), labels[0])
    return as_vector(y, fitting, f"y at t = {t:.6g}")


def _tell(loop: OutputFeedback, events: list[Event]) -> None:
    if loop.estimator.contact_sensor is None:  # or else the tracker has the sensor's reports
        for event in events:
            loop.tracker.on_jump(event.time, event.jump.name)


def _act(loop: OutputFeedback, t: float) -> Array:
    """The tracker's input for the present estimate, which the estimator then holds."""
    tracker, estimator = loop.tracker, loop.estimator
    if (settling := settling_of(estimator)) is None:
        u = wired_step(tracker, estimator.system, estimator.mode)(t, estimator.x.copy())
    else:
        u = _input_at_rest(tracker, t, estimator, settling)
    loop._acted_in = estimator.mode  # noqa: SLF001 (the input itself may set off an event)
    estimator.predict(t, u)
    return u


def _input_at_rest(tracker: Controller, t: float, estimator: EKF, settling: Event) -> Array:
    """``on_jump`` has no word for rest, so a tracker may well think that the bounces go on."""
    rest, source = estimator.mode, settling.jump.source
    shown, system = getattr(tracker, "mode", rest).name, estimator.system
    believed = next((mode for mode in system.modes if mode.name == shown), source)
    x = estimator.x.copy()
    if believed is not rest:
        whole = settling.x_before.copy()  # what the rest mode lacks stays as it last was
        whole[carried_states(source, rest)] = x
        problem = f"The estimate rests in mode {rest.name!r}, where the tracker cannot follow"
        x = whole[carried_states(source, believed, problem)]
    u = wired_step(tracker, system, believed)(t, x)
    meant = believed if np.size(u) == believed.nu else source
    return held_input(meant, rest, as_vector(u, meant.input_names, "The tracker's input"))


class _Snapshot(NamedTuple):
    mode: Mode
    held: tuple[Mode, Array]
    unseen: bool
    random: np.random.Generator
    estimator: dict[str, object]
    tracker: object


class _Sensed(_Wrapper):
    _inner: OutputFeedback

    def __init__(self, controller: OutputFeedback, seed: int) -> None:
        self._inner, self._seed = controller, seed
        self.reset(controller.estimator.t)

    def reset(self, t: float, arc: int | None = None) -> None:
        self._inner.reset(t, arc)
        self._random = np.random.default_rng(self._seed)
        self._mode = self._inner.estimator.mode
        self._held = self._mode, np.zeros(self._mode.nu)  # the estimate's mode, and its input
        self._unseen = False

    def _signals(self, plant: HybridSystem, mode: Mode) -> Mode:
        return self._mode

    @in_signals_of(_signals)
    def step(self, t: float, x: Array) -> Array:
        loop, estimator = self._inner, self._inner.estimator
        unseen, self._unseen = self._unseen, False
        if not unseen:  # with no contact sensor, an event cannot prompt a step between samples
            sensor = sensor_of(estimator, self._mode)
            x = as_vector(x, self._mode.state_names, "x")
            y = sensor.draw(t, x, self._input(), self._random)
            _tell(loop, estimator.predict(t))
            same = sensor.text == sensor_of(estimator, estimator.mode).text
            u = loop.step(t, y) if same else _act(loop, t)
            self._held = loop._acted_in, np.asarray(u, dtype=float).reshape(-1)  # noqa: SLF001
        return self._input()

    def _input(self) -> Array:
        """While plant and estimate are in different modes, the plant gets the inputs they share."""
        meant, u = self._held
        return held_input(meant, self._mode, u)

    def on_jump(self, t: float, name: str) -> None:
        self._inner.on_jump(t, name)
        estimator = self._inner.estimator
        jump = estimator.system.jump(name)
        self._mode = jump.rest if jump.rest and isinstance(name, AccumulatedName) else jump.target
        self._unseen = estimator.contact_sensor is None and not is_commanded(jump)

    @property
    def memory(self) -> _Snapshot:
        random, estimator = copy.deepcopy(self._random), dict(vars(self._inner.estimator))
        tracker = getattr(self._inner.tracker, "memory", None)
        return _Snapshot(self._mode, self._held, self._unseen, random, estimator, tracker)

    @memory.setter
    def memory(self, memory: _Snapshot) -> None:
        self._mode, self._held, self._unseen, random, estimator, tracker = memory
        self._random = copy.deepcopy(random)
        vars(self._inner.estimator).update(estimator)
        if tracker is not None:
            self._inner.tracker.memory = tracker  # type: ignore[attr-defined]
