"""Integration that ignores guards, for extensions and variational equations."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, Indices
from ..polynomials import PolynomialPath, constant_piece, restrict
from ._stepper import StepFailure, Stepper

# A function of time can only be sampled, so a pulse could hide in a long step. This share of a run
# is a quarter of the simulator's.
FUNCTION_STEP = 1 / 200


def follow_input(
    stepper: Stepper, path: PolynomialPath, columns: slice | Indices, t: float
) -> float:
    """Make ``columns`` of ``path`` the stepper's input from ``t`` on; return until when."""
    index = int(path.index(np.asarray(t)))
    start, end = path.times[index : index + 2].tolist()
    piece = path.pieces[index][:, columns]
    if t >= end or t < path.start - path.slack(t):
        stepper.hold(path.at(t)[columns])
        return math.inf if t >= end else path.start
    if piece[1:].any():
        stepper.follow(piece, start, end - start)
    else:
        stepper.hold(piece[0])
    return end


def integrate(
    stepper: Stepper,
    start: float,
    end: float,
    renew: Callable[[float], float] | None = None,
    give_up: Callable[[Array, int], bool] | None = None,
    longest_step: float = math.inf,
) -> PolynomialPath:
    """The path of (x, u) from ``stepper.x`` at ``start`` to ``end``, which may be earlier.

    ``renew(t)`` sets the input and returns the time of its next break. With ``give_up``, a test
    of the state and the step count, the path ends early instead of failing.
    """
    stepper.origin = start
    elapsed, stop = 0.0, 0.0
    times = [start]
    pieces: list[Array] = []
    while elapsed != end - start:
        if elapsed == stop:
            until = end if renew is None else renew(times[-1])
            until = until if (end - until) * (end - start) > 0 else end
            stop = until - start
        try:
            h = stepper.advance(elapsed, max(-longest_step, min(stop - elapsed, longest_step)))
        except StepFailure:
            if give_up is None:
                raise
            break
        if give_up is not None and give_up(stepper.x_next, len(pieces)):
            break
        pieces.append(stepper.piece.copy())
        stepper.accept()
        elapsed = stop if h == stop - elapsed else elapsed + h
        times.append(until if elapsed == stop else start + elapsed)
    if not pieces:
        return PolynomialPath(
            [start, start], [constant_piece(np.r_[stepper.x, stepper.input_at(start)])]
        )
    if end < start:
        return PolynomialPath(times[::-1], [restrict(piece, 1.0, 0.0) for piece in pieces[::-1]])
    return PolynomialPath(times, pieces)
