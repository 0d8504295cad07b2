"""The slip of a unit, a sign or the clock that would make the rows fit the flow.

A state's change over a stretch of rows is compared with the integral of its flow along them.
Noise spoils short stretches and events spoil long ones, so the length that fits best counts.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ._course import Course, Courses

FEWEST = 10  # stretches of one length
_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0}
_TICKS = np.geomspace(1e-12, 1e6, 55)  # seconds; every power of ten is among them
# A sign, prefixes, degrees, rpm, km/h, feet and inches.
_FACTORS = np.array([-1, 10, 100, 1e3, 1e6, 180 / np.pi, 30 / np.pi, 3.6, 1 / 0.3048, 1 / 0.0254])
_FAHRENHEIT = 1.8, 32.0
_SHARES = np.geomspace(1e-3, 1, 40)
_STRETCHES = 64  # of each length
_NODES = np.linspace(0, 1, 8)
_FITS, _FAILS = 0.2, 0.45  # misses: those of the factors 1.5 and 2.6
_FITS_CLOSELY = 0.12  # asked of a factor that was free to suit the rows
_MOST_SIGNALS = 30  # for which every slip is tried


class _Slip(NamedTuple):
    """The log has ``factor`` times the ``signals``, plus ``offset``; and its time is too slow by
    ``pace``."""

    signals: tuple[str, ...] = ()
    factor: float = 1.0
    offset: float = 0.0
    pace: float = 1.0


class Pace(NamedTuple):
    """The time's numbers would fit as counts of ``factor`` times what they were read as."""

    factor: float
    words: str
    has_name: bool  # as a unit
    states: int  # how many the flows move
    fits_all: bool


def fits_no_state(courses: Courses) -> bool:
    as_read = _misses(courses, _Slip())
    return bool(len(as_read) and as_read.min() > _FAILS)


def clock_slip(courses: Courses, title: str, seconds: float) -> Pace | None:
    """For the column ``title``, read in units of ``seconds``.

    A unit with a name need only fit half of the states, since the others may be too noisy to tell.
    """

    def misses(unit: float) -> Array:
        return _misses(courses, _Slip(pace=unit / seconds))

    def total(unit: float) -> float:
        return float(found.mean()) if len(found := misses(unit)) else 1.0

    if not (states := len(misses(seconds))):
        return None
    start = f"Column {title!r} was read in units of {seconds:g} s, but the states move as if it"
    named = None
    for name, unit in _UNITS.items():
        fitting = int((misses(unit) < _FITS).sum())
        if unit != seconds and 2 * fitting >= states and (named is None or fitting == states):
            words = f"{start} were in {name}. If so, name it 'time ({name})'."
            named = Pace(unit / seconds, words, True, states, fitting == states)
    usual = total(named.factor * seconds) if named and named.fits_all else np.inf
    if named and named.fits_all and (states == 1 or usual < _FITS_CLOSELY / 2):
        return named
    unit = min(_TICKS, key=total)
    for reach in (2.0, 1.08):
        unit = min(unit * np.geomspace(1 / reach, reach, 21), key=total)
    fits = (misses(unit) < _FITS_CLOSELY).sum() >= states and total(unit) < usual / 3
    if not fits or 0.5 < unit / seconds < 2:
        return named
    if abs(np.log10(unit) - (power := round(np.log10(unit)))) < 0.03:
        unit = 10.0**power
    words = f"{start} counted about {unit:.2g} s. If so, convert it."
    return Pace(unit / seconds, words, False, states, True)


def signal_slip(courses: Courses) -> str | None:
    """What to do to the signals so that every state fits, in words."""

    def worst(slip: _Slip) -> float:
        misses = _misses(courses, slip)
        return float(misses.max()) if len(misses) else 1.0

    if len(courses.rows.names) > _MOST_SIGNALS or worst(_Slip()) < _FITS:
        return None
    # Of slips that explain the rows about as well, the first is the simplest.
    misses = {slip: worst(slip) for slip in _slips(courses)}
    if (least := min(misses.values())) > _FITS:
        return None
    slip = next(s for s, miss in misses.items() if miss <= least + 0.01)
    names = " and ".join(slip.signals)
    if (slip.factor, slip.offset) == _FAHRENHEIT:
        return f"{names} converted from degF to degC: check the unit."
    if slip.offset:
        return f"about {slip.offset:.3g} taken off {names}: check its zero."
    if slip.factor < 0:
        return f"the opposite sign of {names}."
    how = f"divided by {slip.factor:.4g}" if slip.factor > 1 else f"times {1 / slip.factor:.4g}"
    return f"{names} {how}: check the unit."


def stretches_of(rows: Indices) -> Indices:
    """By length, by stretch and by node. The starts are irregular, to miss any period."""
    count = len(rows)
    lengths = 2 ** np.arange((count // 4).bit_length() if count > FEWEST else 0)
    places = np.arange(min(_STRETCHES, count - 1)) * (np.sqrt(5) - 1) / 2 % 1
    starts = ((count - lengths)[:, None] * places).astype(np.intp)
    return rows[starts[..., None] + np.rint(lengths[:, None, None] * _NODES).astype(int)]


def rates_along(course: Course, t: Array, points: Array) -> Array:
    x, u = np.hsplit(points.reshape(t.size, points.shape[-1]), [course.nx])
    return course.rates(t.ravel(), x, u).reshape(*t.shape, course.nx)


def integral(t: Array, rates: Array) -> Array:
    means = (rates[..., 1:, :] + rates[..., :-1, :]) / 2
    return np.asarray((means * np.diff(t)[..., None]).sum(axis=-2))


def _misses(courses: Courses, slip: _Slip) -> Array:
    """From 0 to 1, for each state that a flow moves, once the ``slip`` is undone.

    The events are not known, so each stretch has the mode that suits it, and the worst are dropped.
    """
    k = stretches_of(courses.moving)
    if not k.size:
        return np.empty(0)
    t, shares = courses.rows.t[k] * slip.pace, dict[str, Array]()
    for mode in courses.system.modes:
        course = courses[mode]
        slipped = np.isin(mode.state_names + mode.input_names, slip.signals)
        points = course.points[k]
        points[..., slipped] = (points[..., slipped] - slip.offset) / slip.factor
        seen = (points[..., -1, :] - points[..., 0, :])[..., : course.nx]
        expected = integral(t, rates_along(course, t, points))
        share = np.abs(seen - expected) / (np.abs(seen) + np.abs(expected))
        share[(expected == 0) | _is_too_long(seen)[:, None]] = np.nan
        for state, name in enumerate(mode.state_names):
            shares[name] = np.fmin(shares.get(name, np.nan), share[..., state])
    ordered = np.sort(np.array(list(shares.values())))  # NaN comes last
    counts = np.isfinite(ordered).sum(axis=-1)
    better = np.arange(k.shape[1]) < 0.75 * counts[..., None]
    means = np.where(better, ordered, 0).sum(axis=-1) / better.sum(axis=-1)
    best = np.where(counts >= FEWEST, means, np.inf).min(axis=-1)
    return np.asarray(best[np.isfinite(best)])


def _is_too_long(seen: Array) -> Mask:
    """By length and state: whether the change has grown with the length, and then ceased to.

    Such stretches span turns and events, and could fit only by chance.
    """
    change = np.nansum(np.abs(seen), axis=1)
    growth = change / np.vstack([change[:1], change[:-1]])
    grew = np.logical_or.accumulate(growth > 1.6)
    ceased = grew & (growth < 1.3) & (change > change.max(axis=0) / 2)
    return np.asarray(np.logical_or.accumulate(ceased))


def _slips(courses: Courses) -> Iterator[_Slip]:
    rows, modes = courses.rows, courses.system.modes
    states = tuple(dict.fromkeys(name for mode in modes for name in mode.state_names))
    for signals in dict.fromkeys([*((name,) for name in rows.names), states, tuple(rows.names)]):
        yield from (_Slip(signals, factor) for factor in np.r_[_FACTORS, 1 / _FACTORS[1:]])
    for name, values in zip(rows.names, rows.values):
        if len(values := values[np.isfinite(values)]):
            offsets = values.mean() * (1 - np.r_[0, _SHARES, -_SHARES])
            yield from (_Slip((name,), offset=offset) for offset in offsets)
            yield _Slip((name,), *_FAHRENHEIT)
