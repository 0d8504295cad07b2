"""The jet of one mode, carried along a path of (x, u, v) on which the flow is smooth."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.integrators import Accuracy, integrate, make_stepper
from ..core.polynomials import PolynomialPath, constant_piece
from ..errors import LinearizationError
from ..reference import ExtendedArc, motion_sizes
from ..switching import Side
from ..system import bound_model
from ..trajectory import Trajectory, provenance_of
from ._jet_sizes import jet_sizes
from ._jets import jets

_MOST_EXTRA_STEPS = 20_000  # of an extension, beyond one for each piece that it follows
_MOST_STEPS, _MOST_STEPS_PER_PIECE = 500_000, 10  # of any other jet, added together


class JetFlow:
    """A deviation has z, or z and w, in one vector. ``dp`` is the change of the parameters."""

    def __init__(self, trajectory: Trajectory, arc: ExtendedArc, order: int, dp: Array) -> None:
        mode = arc.mode
        bound, made = bound_model(trajectory.system), provenance_of(trajectory).accuracy
        self.mode, self.dp, self._model = mode, dp, bound.mode(mode)
        self._ode, self._parameters = jets(self._model, order).ode, np.r_[bound.p, dp]
        rtol = max(made.rtol, arc.noise)
        self._accuracy = Accuracy(rtol, rtol / 100, made.method)  # atol is of sizes here
        self._scales = motion_sizes(trajectory, mode).scales[: mode.nx]

    def integrated(
        self, along: PolynomialPath, deviation: Array, backwards: bool, may_end_early: bool
    ) -> PolynomialPath:
        """From ``deviation`` at one end of the path."""
        mode, model, ode, nx = self.mode, self._model, self._ode, self.mode.nx
        stepper = make_stepper(ode, self._parameters, self._accuracy, 0)
        first = np.r_[self._scales, deviation].reshape(-1, nx)
        stepper.sizes[:] = jet_sizes(model, ode, along, first, stepper.p, self._accuracy.atol)
        stepper.x[nx:] = deviation
        start, end = (along.end, along.start) if backwards else (along.start, along.end)

        def renew(t: float) -> float:
            index = np.searchsorted(along.times[1:-1], t, "left" if backwards else "right")
            (left, right), piece = along.times[index : index + 2].tolist(), along.pieces[index]
            # The reference's own state, which may have been pushed here.
            stepper.x[:nx] = piece[:, :nx].sum(axis=0) if backwards else piece[0, :nx]
            if piece[1:, nx:].any():
                stepper.follow(piece[:, nx:], left, right - left)
            else:
                stepper.hold(piece[0, nx:])
            return left if backwards else right

        pieces = len(along.pieces)
        most = _MOST_STEPS + _MOST_STEPS_PER_PIECE * pieces
        if may_end_early:
            most = _MOST_EXTRA_STEPS + pieces
        renew(start)
        path = integrate(stepper, start, end, renew, lambda _, steps: steps > most)
        if may_end_early or (path.start, path.end) == (along.start, along.end):
            return path
        if len(path.pieces) > most:
            raise LinearizationError(
                f"To follow a change in mode {mode.name!r} from t = {start:.6g} to {end:.6g} takes "
                f"more than the limit of {most:,} steps. Ask for a shorter time, or if the flow is "
                'stiff, make the reference with method="radau".'
            )
        raise LinearizationError(
            f"The derivatives of the flow of mode {mode.name!r} are not finite on the arc "
            f"from t = {start:.6g}. Smooth the expression: sqrt(x**2 + 1e-12), not sqrt(x**2)."
        )

    def bridged(
        self, side: Side, along: PolynomialPath, deviation: Array, start: float, end: float
    ) -> PolynomialPath:
        """One midpoint step on that ``side`` of a switch, over a moment in which the path is on it.

        An adaptive step would find the other side there, and might never get past it.
        """
        nx, nu, signals = self.mode.nx, self.mode.nu, along.at(start)
        t, x, u, p = np.split(side.point, np.cumsum([1, nx, nu]))
        given = np.r_[u, signals[nx + nu :]], np.r_[p, self.dp]
        change = np.zeros(nx + len(deviation))
        for _ in range(2):
            halfway = np.r_[x, deviation + change[nx:] / 2]
            change = (end - start) * self._ode.flow(t, halfway, *given)[0]
        piece = constant_piece(np.r_[signals[:nx], deviation, signals[nx:]])
        piece[1, : len(change)] = change
        if end < start:
            piece[:2] = piece[0] + piece[1], -piece[1]
        return PolynomialPath(sorted((start, end)), [piece])
