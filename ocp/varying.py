"""A user's function of time: on which clock it is read, and where it steps or pulses."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hybrid_models import ArgumentError, Reference
from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.integrators import MatrixFunction
from hybrid_models.core.polynomials import FIT_NODES, fit
from hybrid_models.reference import ExtendedArc

_LOOKS_PER_SAMPLE = 20
_LOOKS_PER_ARC = 2000  # without a sample time
_WIDEST_GAP = float(np.diff(FIT_NODES).max())
_MISFIT = 1e-6
_ROUNDING = 1e-13
_CROWD, _MOST_ROUGH = 2000, 10_000  # rough pieces in a chunk
_CHUNK = 500


def tick_of(arc: ExtendedArc) -> float:
    """The rounding of the clock along ``arc``."""
    return math.ulp(max(abs(arc.nominal_path.start), abs(arc.nominal_path.end)))


def within_period(reference: Reference, times: Array) -> Array:
    """Times on a periodic reference's arcs, the first of which may begin before its trajectory,
    moved into [t0, t0 + period)."""
    if reference.period is None:
        return times
    start, end = reference.trajectory.t_span
    before = times < start - 4 * math.ulp(max(abs(start), abs(end)))
    return np.clip(times + reference.period * before, start, math.nextafter(end, start))


def find_breaks(
    function: MatrixFunction,
    arc: ExtendedArc,
    dt: float | None,
    what: str,
    entry_sizes: Callable[[Array], Array] = np.asarray,
) -> Array:
    """Times since the start of ``arc`` between which ``function`` is smooth and hides no pulse.

    It is read at least every dt / 20, or without ``dt`` 2000 times. Where no polynomial fits, the
    piece is halved until the step or the kink is pinned down. ``entry_sizes`` turns the entries'
    magnitudes into what their misfits are judged against. ``what`` names the function.
    """
    start, duration = arc.nominal_path.start, arc.nominal_path.end - arc.nominal_path.start
    if not duration > 0:
        return np.zeros(0)
    looks = _LOOKS_PER_ARC if dt is None else _LOOKS_PER_SAMPLE * duration / dt
    edges = np.linspace(0.0, duration, math.ceil(looks * _WIDEST_GAP) + 1)
    tick = tick_of(arc)
    shortest = max(1e-12 * duration, 2 * tick)
    found = []
    for chunk in (edges[k : k + _CHUNK + 1] for k in range(0, len(edges) - 1, _CHUNK)):
        lefts, width = chunk[:-1], edges[1]
        values = _read(function, start + lefts, width)
        changing = np.ptp(values, axis=1).any(axis=(1, 2))
        found += [chunk[:-1][changing], chunk[1:][changing]]
        limits = _MISFIT * entry_sizes(np.abs(values).max(axis=1))
        # Rounded times make a slope look rough.
        limits = limits + min(8 * tick / width, 1e-3) * np.ptp(values, axis=1)
        rough = _misfits(values, limits)
        while rough.any():
            lefts, limits, width = lefts[rough], limits[rough], width / 2
            if width < shortest:
                found.append(lefts + width)
                break
            if len(lefts) > _MOST_ROUGH:
                raise ArgumentError(
                    f"{what} varies too fast near t = {start + lefts[0]:.6g}. It must depend on "
                    "time alone, and be smooth between its steps."
                )
            if len(lefts) > _CROWD:  # an entry that is nothing but rounding never fits
                limits = np.maximum(limits, _ROUNDING * np.abs(values).max())
            lefts, limits = np.add.outer(lefts, [0, width]).ravel(), np.repeat(limits, 2, axis=0)
            rough = _misfits(_read(function, start + lefts, width), limits)
            found.append(lefts[1::2][~rough[::2] & ~rough[1::2]])
    return np.unique(np.concatenate(found))


def _read(function: MatrixFunction, lefts: Array, width: float) -> Array:
    values = function(np.add.outer(lefts, width * FIT_NODES).ravel())
    return values.reshape(len(lefts), len(FIT_NODES), *values.shape[1:])


def _misfits(values: Array, limits: Array) -> Mask:
    misfit = fit(values.reshape(*values.shape[:2], -1))[1]
    return np.asarray((misfit > limits.reshape(len(limits), -1)).any(axis=1))
