"""Rows that contradict the flow as a whole; ``_slips`` looks for the cause.

Noise spoils short stretches of rows and events spoil long ones, so one length that fits acquits a
state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...system import Mode
from ..tables import Doubt
from ._course import Course, Courses, Found
from ._slips import (
    FEWEST,
    Pace,
    clock_slip,
    fits_no_state,
    integral,
    rates_along,
    signal_slip,
    stretches_of,
)
from ._valleys import CLEAR

_FAILS = 0.6  # a miss, relative to the change
_PLAIN = 0.25  # of a state's size
_ALIKE = 0.25  # between two ratios
_MODEST = 9.5  # a factor of the time, up to which events still stand out
_MOST_TRIED = 256  # intervals
_ADVICE = "Check that each column is the signal of that name, with the model's unit and zero."

TimeUnit = tuple[str, float]  # a column's title, and its unit in seconds


class Misfit(NamedTuple):
    doubt: Doubt
    hides_events: bool  # since every row would look like one


def wrong_pace(courses: Courses, time_unit: TimeUnit | None) -> Misfit | None:
    """If no state follows its flow, and another unit of the time would change that."""
    if not (time_unit and fits_no_state(courses) and (pace := clock_slip(courses, *time_unit))):
        return None
    signals = signal_slip(courses)
    if signals and not pace.fits_all:
        words = f"Throughout the file, the rows contradict the flow. They would fit with {signals}"
    else:
        words = _cause(pace, signals)
    # A single state at an unusual pace could as well have a wrong flow, or too few rows.
    hides = pace.has_name or (pace.states > 1 and not 1 / _MODEST < pace.factor < _MODEST)
    words += " Events were sought only where the file marks them." * hides
    return Misfit(Doubt(0, words), hides)


def contradictions(
    courses: Courses, first: Mode, events: list[Found], time_unit: TimeUnit | None
) -> list[Doubt]:
    """Of the states that are far from their flow between the ``events``, throughout the file."""
    rows = np.array([event.row for event in events], dtype=np.intp)
    modes = [first, *(event.target for event in events)]
    # A standstill can hide that the rest contradicts the flow, or be what contradicts it.
    samples = [stretches_of(courses.moving)]
    if len(courses.moving) < (count := len(courses.rows.t)):
        samples.append(stretches_of(np.arange(count)))
    names: list[str] = []
    for mode in dict.fromkeys(modes):
        course, own = courses[mode], np.array([each is mode for each in modes])
        lenient = bool(events) or not _is_behind_a_guard(course)
        for stretches in samples:
            opening, closing = np.searchsorted(rows, [stretches[..., 0], stretches[..., -1]])
            usable = (opening == closing) & own[opening] & course.known[stretches].all(axis=-1)
            names += _contradicted(course, [k[keep] for k, keep in zip(stretches, usable)], lenient)
        k = np.arange(0, len(course.t) - 1, 1 + len(course.t) // _MOST_TRIED)
        names += _lost(course, k[own[np.searchsorted(rows, k)] & ~np.isin(k, rows)])
    if not names:
        return [] if time_unit else _wrong_rates(courses)
    pace = clock_slip(courses, *time_unit) if time_unit else None
    words = (
        f"Throughout the file, the rows contradict the flow of {' and '.join(dict.fromkeys(names))}"
        ", so the events are in doubt too. "
    )
    return [
        Doubt(0, words + _cause(pace if pace and pace.fits_all else None, signal_slip(courses)))
    ]


def _wrong_rates(courses: Courses) -> list[Doubt]:
    """Beside a clock whose unit is certain, where another pace would fit all the same."""
    pace = clock_slip(courses, "", 1.0) if fits_no_state(courses) else None
    if not (pace and pace.fits_all):
        return []
    words = (
        f"Throughout the file, the states move about {pace.factor:.2g} times as fast as the flow. "
        "Check the model's rates, and whether the clock ran in real time."
    )
    return [Doubt(0, words)]


def _cause(pace: Pace | None, signals: str | None) -> str:
    """Every explanation that fits."""
    if pace is None:
        return f"They would fit with {signals}" if signals else _ADVICE
    if signals:
        return f"{pace.words} The rows would also fit with {signals}"
    if pace.states == 1 and not pace.has_name:  # one equation cannot tell the two apart
        return f"{pace.words} If not, the model's rates are off by that factor."
    return pace.words


def _lost(course: Course, k: Indices) -> list[str]:
    """The states that the flow from most rows ``k`` takes nowhere near the next, or to no number.

    This asks for no length of file and no estimate of noise, which such a flow spoils.
    """
    k = k[course.known[k] & course.known[k + 1] & course.apart[k]]
    if len(k) < 2:
        return []
    seen = course.points[k + 1, : course.nx]
    near = np.abs(course.predicted[k, : course.nx] - seen) <= course.sizes + 1 + np.abs(seen)
    return [name for name, share in zip(course.mode.state_names, near.mean(axis=0)) if share < 0.5]


def _contradicted(course: Course, stretches: list[Indices], lenient: bool) -> list[str]:
    """To be ``lenient`` is to measure a miss by the flow's terms. Where these nearly cancel, a
    small error of a parameter is a large one of their sum."""
    fits, fails = np.zeros((2, course.nx), dtype=bool)
    noise = np.fmin(course.noise, course.sizes)  # more than that is the flow's error
    for k in (k for k in stretches if len(k) >= FEWEST):
        t, points = course.t[k], course.points[k]
        rates = rates_along(course, t, points)
        seen, expected = (points[:, -1] - points[:, 0])[:, : course.nx], integral(t, rates)
        miss, scale = np.abs(seen - expected), np.maximum(np.abs(seen), np.abs(expected))
        steady = np.abs(rates.mean(axis=1)) > rates.std(axis=1)  # neither noise nor a swing
        plain = np.median(miss, axis=0) > _PLAIN * course.sizes + CLEAR * noise
        plain |= _is_in_proportion(seen, expected)
        plain &= (steady.mean(axis=0) > 0.5) & ~fits
        fits |= _mean_share(miss, scale) < _FAILS
        if lenient and plain.any():
            nudges = 1e-6 * np.eye(points.shape[-1])
            terms = (
                sum(np.abs(rates_along(course, t, points * (1 + n)) - rates) for n in nudges) / 1e-6
            )
            scale = np.maximum(scale, integral(t, np.asarray(terms)))
        fails |= plain & (_mean_share(miss, scale) > _FAILS)
    return [name for name, wrong in zip(course.mode.state_names, fails & ~fits) if wrong]


def _is_in_proportion(seen: Array, expected: Array) -> Mask:
    """Whether each state moves by one multiple of its flow. However small, that is no noise."""
    ratios = seen / expected
    usual = np.median(np.nan_to_num(ratios), axis=0)
    return np.asarray((np.abs(ratios / usual - 1) < _ALIKE).mean(axis=0) > 0.75)


def _mean_share(miss: Array, scale: Array) -> Array:
    return np.asarray(np.fmin(miss / scale, 1).mean(axis=0))


def _is_behind_a_guard(course: Course) -> bool:
    guards = (course.guard(jump, course.t, course.points) for jump in course.guarded)
    return any(((values < 0) & enabled).all() for values, enabled in guards)
