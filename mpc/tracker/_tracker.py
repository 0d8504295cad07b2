"""What all trackers share: the controller's members, switching, and the report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_instance, as_number, as_positive, as_vector
from hybrid_models.core.expressions import Expression, positions
from hybrid_models.core.opaque import has_failed
from hybrid_models.core.polynomials import clock_rounding
from hybrid_models.core.relations import Relations
from hybrid_models.groups import listed_modes, rates_of
from hybrid_models.system import bound_model
from hybrid_models.wiring import in_signals_of
from ocp import Gains

from ..report import Explain, StepReport, deferred_report
from ._between import betweens
from ._limits import ModeLimits, read_limits, refuse_failure
from ._sampling import Recollection, Sample, Sampler
from ._switching import Follower, Place
from ._track import Track, run_out

_FLOAT = np.dtype(float)
_SMOOTH = 1e-12  # of an input's magnitude: a smaller step is rounding


class Settings(NamedTuple):
    """A tracker's arguments as they were understood. ``limits`` and ``faded`` go by mode name."""

    limits: dict[str, ModeLimits]
    metric: Array | None
    debounce: float | None
    fade: float
    faded: dict[str, list[int]]
    metric_given: bool


class Tracker:
    """The base of ``LQR``, ``MPC`` and ``NMPC``: a ``Controller`` that follows a reference.

    ``switching`` picks the extended arc: ``"event"`` by ``on_jump``; ``"nearest"`` by the
    distance zᵀ ``metric`` z, with no detection; ``"clock"`` at the nominal times. Under all
    three, a commanded jump is asked for by ``next_command`` and passed only by ``on_jump``.

    Any jump reported within ``debounce`` seconds of the last is ignored, unless it is a commanded
    one that is due; by default only the same jump is, within a tenth of the new arc. Within
    ``fade`` seconds of an event the error in the ``faded`` states, by default the velocities, is
    scaled down linearly to zero. A sampled tracker applies the feedforward's mean over the sample.

    Simultaneous impacts may come in any order. Until the last, the tracker stays on the arc before
    them, and feeds back only the part of the error that none of them can change.
    """

    def __init__(
        self,
        gains: Gains,
        constraints: Relations,
        hard: Relations,
        switching: str,
        metric: ArrayLike | None,
        debounce: float | None,
        fade: float,
        faded: Sequence[Expression | str] | None,
    ) -> None:
        self.gains = as_instance(gains, Gains, "gains", "Make them with ocp.jump_lqr.")
        self.reference, self.dt, self.switching = gains.reference, gains.dt, switching
        self._limits = read_limits(self.reference, gains.dt, constraints, hard)
        self._sampler = Sampler(self.reference, self._limits, gains.dt or 0.0)
        self._follower = Follower(gains, switching, metric, debounce)
        self._betweens = [betweens(route, self._limits) for route in self._follower.routes]
        self._detects = switching == "event"
        self._fade = as_positive(fade, "fade", or_zero=True)
        self._faded = _faded_states(self.reference, faded) if self._fade else {}
        self._settings = Settings(
            self._limits,
            self._follower.metric,
            self._follower.debounce,
            self._fade,
            self._faded,
            metric is not None,
        )
        self._last: tuple[Track, Sample, Array, str, str | None, Explain] | None = None

    def reset(self, t: float, arc: int | None = None) -> None:
        """Start afresh at time ``t``, by default on the nominal arc there."""
        self._follower.reset(as_number(t, "t"), arc)
        self._sampler.recollection, self._last = Recollection(), None

    def on_jump(self, t: float, name: str) -> None:
        """The plant made that jump at ``t``, which may be a little in the past."""
        self._follower.on_jump(as_number(t, "t"), name)
        self._sampler.jumped = self.dt is not None

    def next_command(self) -> tuple[float, str] | None:
        """The time and the name of the commanded jump that ends the present arc, if one does.
        It stays the same, even when overdue, until ``on_jump`` reports that jump."""
        return self._follower.next_command()

    @in_signals_of(lambda tracker, plant, mode: tracker.mode)
    def step(self, t: float, x: ArrayLike) -> Array:
        """The input, shape (nu,), to hold until the next call. A NaN in ``x`` is refused."""
        follower = self._follower
        track, stop = follower.track, follower.stop
        if not (isinstance(t, float) and t - t == 0):
            t = as_number(t, "t")
        if stop:
            mode, _, _, states, *_ = self._betweens[track.index][stop]
            x = states @ as_vector(x, mode.state_names, f"x at t = {t:.6g} in mode {mode.name!r}")
        # The usual argument needs no conversion, which would cost as much as the whole LQR.
        if not (
            type(x) is np.ndarray
            and x.shape == track.shape
            and x.dtype is _FLOAT
            and math.isfinite(sum(x.tolist()))
        ):
            what = f"x at t = {t:.6g} in mode {track.mode.name!r}"
            x = as_vector(x, track.mode.state_names, what)
        if follower.at_event and self.dt is not None:
            track = follower.take_side(t, x)
        if not self._detects:
            track, stop = follower.locate(t, x)
        flag = None if track.earliest <= t <= track.latest else follower.flag(*run_out(track, t), 3)
        read_at = track.clock(t)
        z = x - track.signals(read_at)[: track.nx]
        if stop:
            z = self._betweens[track.index][stop].invariant @ z
        faded = None
        if self._fade:
            ahead = math.inf if track.event is None else abs(track.end - t)
            if (share := min(follower.since_event(track, t), ahead) / self._fade) < 1:
                faded, places = np.zeros(track.nx), self._faded[track.mode.name]
                faded[places] = (1 - share) * z[places]
                z -= faded
        sampler = self._sampler
        hold, between = sampler.hold(t)
        feedforward = track.feedforward(read_at, hold)
        previous = sampler.previous(track.mode, between, feedforward) if sampler.rated else None
        sample = Sample(t, z, feedforward, hold, between, previous, faded)
        u, status, explain = self._law(track, sample)
        if status != "ok" and has_failed():
            refuse_failure(self.reference.system, track.mode, self._limits, t, x, u)
        remembered = u
        if stop:
            u, remembered = self._betweens[track.index][stop].applied(u)
        if self.dt is not None:
            sampler.applied(track.mode, sample, remembered)
            self._last = track, sample, u.copy(), status, flag, explain
        return u

    def _law(self, track: Track, sample: Sample) -> tuple[Array, str, Explain]:
        """The input, its status, and how to account for it."""
        raise NotImplementedError

    @property
    def report(self) -> StepReport | None:
        """About the last step; None before the first, and for continuous feedback."""
        if self._last is None:
            return None
        track, sample, u, status, flag, explain = self._last
        error = track.from_extension(sample.t, sample.z)
        return deferred_report(sample.t, track.arc, u.copy(), error, status, flag, explain)

    @property
    def arc(self) -> int:
        """The arc of the reference that is being followed."""
        return self._follower.track.arc

    @property
    def mode(self) -> Mode:
        """The mode whose states ``step`` expects."""
        return self._follower.mode

    @property
    def incidents(self) -> Mapping[str, int]:
        """Since the reset, how often each status or flag other than ``"ok"`` came up, and how
        many jumps were ``"unplanned"`` or ``"doubled"``."""
        return dict(self._follower.incidents)

    @property
    def input_limits(self) -> Mapping[str, tuple[Array, Array]]:
        """The lowest and the highest input, by mode name."""
        return {name: (m.low.copy(), m.high.copy()) for name, m in self._limits.items()}

    @property
    def restarts_clock(self) -> bool:
        """Whether the reference's clock restarts at each event."""
        return self.gains.restart_clock

    @property
    def memory(self) -> object:
        """A snapshot of all that steps and jumps have changed. Assign it to go back there."""
        return self._follower.place, self._sampler.recollection

    @memory.setter
    def memory(self, memory: object) -> None:
        self._follower.place, self._sampler.recollection = cast(tuple[Place, Recollection], memory)
        self._last = None

    def next_break(self, t: float) -> float:
        """When continuous feedback next steps or peaks by the clock; ``simulate`` stops there."""
        follower = self._follower
        track = follower.track if self._detects else Track(self.gains, follower.nominal_arc(t), 0.0)
        path, inputs = track.path, track.path.pieces[:, :, track.nx :]
        gaps = np.abs(inputs[:-1].sum(axis=1) - inputs[1:, 0])
        steps = (gaps > _SMOOTH * np.abs(inputs[:, 0]).max(axis=0)).any(axis=1)
        own = np.r_[path.times[1:-1][steps], track.schedule.turns] + track.delay
        breaks = np.r_[own, track.departure, track.start, track.end, track.halt]
        if track.event is not None and track.event.timed:  # no trial step is to go far beyond it
            breaks = np.r_[breaks, (track.end + track.latest) / 2]
        return float(breaks[breaks > t + 4 * clock_rounding(t)].min(initial=math.inf))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(switching={self.switching!r}) about {self.reference!r}"


def settings_of(tracker: Tracker) -> Settings:
    """How campaigns and the export read a tracker."""
    return tracker._settings  # noqa: SLF001


def _faded_states(
    reference: Reference, given: Sequence[Expression | str] | None
) -> dict[str, list[int]]:
    """By mode, the places of the ``given`` states; by default, of those that are another's rate."""
    modes = listed_modes(reference)
    if given is None:
        bound = bound_model(reference.system)
        return {mode.name: np.flatnonzero(rates_of(bound.mode(mode))).tolist() for mode in modes}
    known = [name for mode in modes for name in mode.state_names]
    names = {known[index] for index in positions(given, known, "state")}
    return {m.name: [i for i, name in enumerate(m.state_names) if name in names] for m in modes}
