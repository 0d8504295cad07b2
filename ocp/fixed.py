"""A user's own gain, such as a PD law, in the form that trackers take."""

from __future__ import annotations

import numpy as np

from hybrid_models import ArgumentError, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import MOST_NUMBERS, as_array
from hybrid_models.core.integrators import MatrixFunction
from hybrid_models.core.polynomials import PolynomialPath, fit
from hybrid_models.linearization import linearize_events, warn_of_faults
from hybrid_models.reference import ExtendedArc, as_reference, extended_arcs

from .gains import Gains, GainSchedule, Schedule
from .loop import Loop
from .stages import check_stages, checked_sample_time, jump_matrices, read_in_pieces, stage_times
from .varying import find_breaks, within_period
from .weights import ByMode, Varying, for_mode

_LEAST_PIECES = 64


def fixed_gains(
    reference: Reference,
    K: ByMode[Varying],
    dt: float | None = None,
    *,
    restart_clock: bool = False,
) -> Gains:
    """The law v = −K z for ``mpc.LQR``, with its closed-loop multipliers if periodic.

    ``K`` is an (nu, nx) matrix or a function of time, or a dict of those by mode name. With
    ``dt`` a function is read at the start of each stage. On a periodic reference it is read over
    the trajectory's own span.
    """
    events = linearize_events(as_reference(reference))
    dt = checked_sample_time(reference, dt)
    if dt is not None:
        what = "Stages times the entries of K"
        check_stages(reference, dt, lambda mode: mode.nu * mode.nx, MOST_NUMBERS, what)
    jumps = jump_matrices(reference, events, dt, restart_clock, "saltation")
    schedules = []
    for arc in extended_arcs(reference):
        gain = _gain_function(K, reference, arc.mode)
        schedules.append(_continuous(arc, gain) if dt is None else _sampled(arc, gain, dt))
    if not reference.periodic:
        return Gains(reference, dt, GainSchedule(schedules), restart_clock, None)
    warn_of_faults(reference, events)
    loop = Loop(reference, dt, schedules, jumps)
    return Gains(reference, dt, GainSchedule(schedules), restart_clock, loop.checked_spectrum())


def _gain_function(K: ByMode[Varying], reference: Reference, mode: Mode) -> MatrixFunction:
    given: Varying = for_mode(K, reference.system, mode, "K") if mode.nu else np.zeros((0, mode.nx))

    def at(t: float) -> Array:
        matrix = np.atleast_2d(as_array(given(t) if callable(given) else given, "K"))
        if matrix.shape != (mode.nu, mode.nx) or not np.isfinite(matrix).all():
            raise ArgumentError(
                f"K in mode {mode.name!r} must be finite, with a row for each of "
                f"{', '.join(mode.input_names)} and a column for each of "
                f"{', '.join(mode.state_names)}; it has shape {matrix.shape}."
            )
        return matrix

    if not callable(given):
        constant = at(0.0)
        return lambda times: np.tile(constant, (len(times), 1, 1))
    return lambda times: np.array([at(t) for t in within_period(reference, times).tolist()])


def _sampled(arc: ExtendedArc, gain: MatrixFunction, dt: float) -> Schedule:
    times = stage_times(arc, dt)
    return Schedule(times, gain(times[:-1]))


def _continuous(arc: ExtendedArc, gain: MatrixFunction) -> Schedule:
    start, end = arc.nominal_path.start, arc.nominal_path.end
    times = np.linspace(start, end, _LEAST_PIECES + 1)
    if end > start:
        breaks = find_breaks(gain, arc, None, f"K in mode {arc.mode.name!r}")
        times = np.unique(np.r_[times, np.minimum(start + breaks, end)])
    values = read_in_pieces(gain, arc, times[:-1] - start, times[1:] - start)
    pieces = fit(values.reshape(*values.shape[:2], arc.mode.nu * arc.mode.nx))[0]
    return Schedule(times, gain(times[:-1]), path=PolynomialPath(times, pieces))
