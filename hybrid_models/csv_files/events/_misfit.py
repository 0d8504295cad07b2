"""Rows that contradict the flow as a whole, and the slip of a unit or a sign that would explain it.

A state's change over a stretch of rows is compared with the integral of its flow along them.
Noise spoils short stretches and events spoil long ones, so one length that fits acquits a state.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices
from ...system import Mode
from ..tables import Doubt
from ._course import Course, Courses, Found
from ._valleys import CLEAR

_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0}
_FACTORS = np.array([-1, *10.0 ** np.array([1, 2, 3, 6]), 180 / np.pi, 30 / np.pi])
_SHARES = np.geomspace(1e-3, 1, 40)
_STRETCHES, _FEWEST = 64, 10  # of each length
_NODES = np.linspace(0, 1, 8)
_FITS, _FAILS = 0.2, 0.6  # a miss, relative to the change
_PLAIN = 0.25  # of a state's size
_MOST_SIGNALS = 30  # for which every slip is tried


class _Slip(NamedTuple):
    """The log has ``factor`` times the ``signals``, plus ``offset``; and its time is too slow by
    ``pace``."""

    signals: tuple[str, ...] = ()
    factor: float = 1.0
    offset: float = 0.0
    pace: float = 1.0


def wrong_time_unit(courses: Courses, title: str, seconds: float) -> list[Doubt]:
    """If the states follow their flow only once the time has another unit than ``seconds``."""
    as_read = _misses(courses, _Slip())
    if not len(as_read) or as_read.min() < _FAILS:
        return []

    def fitting(unit: float) -> Array:
        misses = _misses(courses, _Slip(pace=unit / seconds))
        return misses[misses < _FITS]

    start = f"Column {title!r} was read in units of {seconds:g} s, but the states move as if it"
    end = "Events were sought only where the file marks them."
    for name, unit in _UNITS.items():
        if 2 * len(fitting(unit)) >= len(as_read):
            return [Doubt(0, f"{start} were in {name}. If so, name it 'time ({name})'. {end}")]
    if len(as_read) > 1:  # a single state at any other pace could as well have a wrong flow
        unit = min(
            seconds * np.geomspace(1e-6, 1e6, 121),
            key=lambda unit: _misses(courses, _Slip(pace=unit / seconds)).sum(),
        )
        if len(fitting(unit)) == len(as_read) and not 0.1 < unit / seconds < 10:
            return [Doubt(0, f"{start} counted about {unit:.1g} s. If so, convert it. {end}")]
    return []


def contradictions(courses: Courses, first: Mode, events: list[Found]) -> list[Doubt]:
    """Of the states that are far from their flow between the ``events``, throughout the file."""
    rows = np.array([event.row for event in events], dtype=np.intp)
    modes = [first, *(event.target for event in events)]
    names: list[str] = []
    for mode in dict.fromkeys(modes):
        course, own = courses[mode], np.array([each is mode for each in modes])
        stretches = _stretches(len(course.t))
        opening, closing = np.searchsorted(rows, [stretches[..., 0], stretches[..., -1]])
        usable = (opening == closing) & own[opening] & course.known[stretches].all(axis=-1)
        lenient = bool(events) or not _is_behind_a_guard(course)
        names += _contradicted(course, [k[keep] for k, keep in zip(stretches, usable)], lenient)
    if not names:
        return []
    words = (
        f"Throughout the file, the rows contradict the flow of {' and '.join(dict.fromkeys(names))}"
        f", so the events are in doubt too. {_cause(courses)}"
    )
    return [Doubt(0, words)]


def _stretches(count: int) -> Indices:
    """Rows: by length, by stretch and by node. The starts are irregular, to miss any period."""
    lengths = 2 ** np.arange((count // 4).bit_length() if count > _FEWEST else 0)
    places = np.arange(min(_STRETCHES, count - 1)) * (np.sqrt(5) - 1) / 2 % 1
    starts = (count - lengths)[:, None] * places
    return starts.astype(np.intp)[..., None] + np.rint(lengths[:, None, None] * _NODES).astype(int)


def _rates(course: Course, t: Array, points: Array) -> Array:
    x, u = np.hsplit(points.reshape(t.size, points.shape[-1]), [course.nx])
    return course.rates(t.ravel(), x, u).reshape(*t.shape, course.nx)


def _integral(t: Array, rates: Array) -> Array:
    means = (rates[..., 1:, :] + rates[..., :-1, :]) / 2
    return np.asarray((means * np.diff(t)[..., None]).sum(axis=-2))


def _contradicted(course: Course, stretches: list[Indices], lenient: bool) -> list[str]:
    """To be ``lenient`` is to measure a miss by the flow's terms. Where these nearly cancel, a
    small error of a parameter is a large one of their sum."""
    fits, fails = np.zeros((2, course.nx), dtype=bool)
    for k in (k for k in stretches if len(k) >= _FEWEST):
        t, points = course.t[k], course.points[k]
        rates = _rates(course, t, points)
        seen, expected = (points[:, -1] - points[:, 0])[:, : course.nx], _integral(t, rates)
        miss, scale = np.abs(seen - expected), np.maximum(np.abs(seen), np.abs(expected))
        steady = np.abs(rates.mean(axis=1)) > rates.std(axis=1)  # neither noise nor a swing
        plain = np.median(miss, axis=0) > _PLAIN * course.sizes + CLEAR * course.noise
        plain &= (steady.mean(axis=0) > 0.5) & ~fits
        fits |= _mean_share(miss, scale) < _FAILS
        if lenient and plain.any():
            nudges = 1e-6 * np.eye(points.shape[-1])
            terms = sum(np.abs(_rates(course, t, points * (1 + n)) - rates) for n in nudges) / 1e-6
            scale = np.maximum(scale, _integral(t, np.asarray(terms)))
        fails |= plain & (_mean_share(miss, scale) > _FAILS)
    return [name for name, wrong in zip(course.mode.state_names, fails & ~fits) if wrong]


def _mean_share(miss: Array, scale: Array) -> Array:
    return np.asarray(np.fmin(miss / scale, 1).mean(axis=0))


def _is_behind_a_guard(course: Course) -> bool:
    guards = (course.guard(jump, course.t, course.points) for jump in course.guarded)
    return any(((values < 0) & enabled).all() for values, enabled in guards)


def _misses(courses: Courses, slip: _Slip) -> Array:
    """From 0 to 1, for each state that a flow moves, once the ``slip`` is undone.

    The events are not known, so each stretch has the mode that suits it, and the worst are dropped.
    """
    k = _stretches(len(courses.rows.t))
    if not k.size:
        return np.empty(0)
    t, shares = courses.rows.t[k] * slip.pace, dict[str, Array]()
    for mode in courses.system.modes:
        course = courses[mode]
        slipped = np.isin(mode.state_names + mode.input_names, slip.signals)
        points = course.points[k]
        points[..., slipped] = (points[..., slipped] - slip.offset) / slip.factor
        seen = (points[..., -1, :] - points[..., 0, :])[..., : course.nx]
        expected = _integral(t, _rates(course, t, points))
        share = np.abs(seen - expected) / (np.abs(seen) + np.abs(expected))
        share[expected == 0] = np.nan
        for state, name in enumerate(mode.state_names):
            shares[name] = np.fmin(shares.get(name, np.nan), share[..., state])
    ordered = np.sort(np.array(list(shares.values())))  # NaN comes last
    counts = np.isfinite(ordered).sum(axis=-1)
    better = np.arange(k.shape[1]) < 0.75 * counts[..., None]
    means = np.where(better, ordered, 0).sum(axis=-1) / better.sum(axis=-1)
    best = np.where(counts >= _FEWEST, means, np.inf).min(axis=-1)
    return np.asarray(best[np.isfinite(best)])


def _slips(courses: Courses) -> Iterator[_Slip]:
    rows, modes = courses.rows, courses.system.modes
    states = tuple(dict.fromkeys(name for mode in modes for name in mode.state_names))
    for signals in dict.fromkeys([*((name,) for name in rows.names), states, tuple(rows.names)]):
        yield from (_Slip(signals, factor) for factor in np.r_[_FACTORS, 1 / _FACTORS[1:]])
    for name, values in zip(rows.names, rows.values):
        if len(values := values[np.isfinite(values)]):
            offsets = values.mean() * (1 - np.r_[0, _SHARES, -_SHARES])
            yield from (_Slip((name,), offset=offset) for offset in offsets)


def _cause(courses: Courses) -> str:
    def worst(slip: _Slip) -> float:
        misses = _misses(courses, slip)
        return float(misses.max()) if len(misses) else 1.0

    advice = "Check that each column is the signal of that name, with the model's unit and zero."
    if len(courses.rows.names) > _MOST_SIGNALS:
        return advice
    # Of slips that explain the rows about as well, the first is the simplest.
    misses = {slip: worst(slip) for slip in _slips(courses)}
    least = min(misses.values())
    if least > _FITS or worst(_Slip()) < _FITS:
        return advice
    slip = next(s for s, miss in misses.items() if miss <= least + 0.01)
    names = " and ".join(slip.signals)
    if slip.offset:
        return f"They would fit with about {slip.offset:.3g} taken off {names}: check its zero."
    if slip.factor < 0:
        return f"They would fit with the opposite sign of {names}."
    how = f"divided by {slip.factor:.4g}" if slip.factor > 1 else f"times {1 / slip.factor:.4g}"
    return f"They would fit with {names} {how}: check the unit."
