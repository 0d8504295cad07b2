"""A user's own gain, such as a PD law, in the form that trackers take."""

from __future__ import annotations

import numpy as np

from hybrid_models import ArgumentError, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_array
from hybrid_models.core.integrators import MatrixFunction, product
from hybrid_models.core.polynomials import PolynomialPath, fit
from hybrid_models.linearization import linearize_events
from hybrid_models.reference import ExtendedArc, as_reference, extended_arcs

from .gains import Gains, GainSchedule, Schedule
from .stages import checked_sample_time, held_flow, jump_matrices, read_in_pieces, sample_arc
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

    ``K`` is an (nu, nx) matrix or a function of time, or a dict of those by mode name.
    """
    events = linearize_events(as_reference(reference))
    dt = checked_sample_time(reference, dt)
    jumps = jump_matrices(reference, events, dt, restart_clock, "saltation")
    schedules, loop = [], np.eye(reference.mode(0).nx)
    for arc, jump in zip(extended_arcs(reference), jumps):
        gain = _gain_function(K, reference, arc.mode)
        schedule, across = (
            _continuous(arc, gain, jump) if dt is None else _sampled(arc, gain, jump, dt)
        )
        schedules.append(schedule)
        loop = across @ loop if reference.periodic else loop
    multipliers = np.linalg.eigvals(loop)
    multipliers = multipliers[np.argsort(-np.abs(multipliers))]
    return Gains(
        reference,
        dt,
        GainSchedule(schedules),
        restart_clock,
        multipliers if reference.periodic else None,
    )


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


def _sampled(
    arc: ExtendedArc, gain: MatrixFunction, jump: Array | None, dt: float
) -> tuple[Schedule, Array]:
    """The schedule, and the closed loop's transition matrix over the arc and its jump."""
    mode = arc.mode
    stages = sample_arc(arc, dt, None, jump)
    gains, loop = gain(stages.times[:-1]), np.eye(mode.nx)
    for k, K in enumerate(gains):
        loop = stages.step(k) @ np.vstack([loop, -K @ loop])
    return Schedule(stages.times, gains), loop


def _continuous(
    arc: ExtendedArc, gain: MatrixFunction, jump: Array | None
) -> tuple[Schedule, Array]:
    """The same for continuous feedback, where ż = (A − B K) z."""
    mode, start, end = arc.mode, arc.nominal_path.start, arc.nominal_path.end
    times = np.linspace(start, end, _LEAST_PIECES + 1)
    if end > start:
        times = np.unique(np.r_[times, np.minimum(start + find_breaks(gain, arc, None), end)])
    nodes = times - start
    values = read_in_pieces(gain, arc, nodes[:-1], nodes[1:])
    pieces = fit(values.reshape(*values.shape[:2], mode.nu * mode.nx))[0]
    schedule = Schedule(times, gain(times[:-1]), path=PolynomialPath(times, pieces))

    def closed_loop(t: Array) -> Array:
        A, B = np.split(arc.jacobians(t), [mode.nx], axis=2)
        return A - B @ schedule.gain(t)

    loop = product(held_flow(arc, nodes, None, closed_loop)[0]) if end > start else np.eye(mode.nx)
    return schedule, loop if jump is None else jump[:, : mode.nx] @ loop
