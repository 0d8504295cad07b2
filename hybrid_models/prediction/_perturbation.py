"""A perturbed run as Taylor coefficients about a reference, carried from arc to arc.

x(ε) = ᾱ + ε z + ε² w,    τ(ε) = τ̄ + ε δτ₁ + ε² δτ₂
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.integrators import (
    FUNCTION_STEP,
    Accuracy,
    StepFailure,
    TooRough,
    fit_signal,
    integrate,
    make_stepper,
)
from ..core.polynomials import PolynomialPath, constant_piece, join
from ..errors import LinearizationError
from ..reference import Placed, Reference, extended_arcs, motion_sizes
from ..system import Mode, as_input, bound_model
from ..trajectory import provenance_of
from ._jet_sizes import jet_sizes
from ._jets import jets
from ._nominal import series_at_end, side_by_side

_Change: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | None
InputChange: TypeAlias = _Change | Mapping[str, _Change]

_MOST_EXTRA_STEPS = 20_000  # of an extension, beyond one for each piece that it follows


class Perturbation:
    """``paths`` has the jet (ᾱ, z, w) over each nominal arc; ``delays`` a row δτ for each event."""

    def __init__(
        self, reference: Reference, z0: Array, v: InputChange, dp: Array, order: int, events: int
    ) -> None:
        self.reference, self.order = reference, order
        self._parameters = np.r_[bound_model(reference.system).p, dp]
        self._v = v
        if isinstance(v, Mapping):
            self._v = {reference.system.mode(name).name: value for name, value in v.items()}
        made = provenance_of(reference.trajectory).accuracy
        self._accuracy = Accuracy(made.rtol, made.rtol / 100, made.method)  # atol is of sizes here
        self._extensions: dict[int, PolynomialPath] = {}
        self.paths: list[PolynomialPath] = []
        arcs, delays = extended_arcs(reference), []
        deviation = np.r_[z0, np.zeros((order - 1) * len(z0))]
        along = self._along(arcs.place(0), reference.trajectory.t_span[0], reference.span(0)[1])
        for arc in map(arcs.place, range(events + 1)):
            self.paths.append(self._integrate(arc, along, deviation))
            if arc.number < events:
                following = arcs.place(arc.number + 1)
                before, along = along, self._along(following, *following.span)
                deviation, delay = self._cross(arc, before, along)
                delays.append(delay)
        self.delays: Array = np.array(delays).reshape(events, order)

    def extended(self, arc: Placed, until: float) -> PolynomialPath:
        """The jet over the arc's whole window; where that has no end, at least ``until`` then."""
        path, nx, (start, end) = self.paths[arc.number], arc.mode.nx, arc.window
        known, endless = self._extensions.get(arc.number), end == math.inf
        if known is None or (endless and until > known.end):
            if endless:
                end = max(arc.extended.path.end, 2 * until - path.end)
            first, last = path.nodes()[[0, -1], nx : nx * (self.order + 1)]
            before, after = self._along(arc, start, path.start), self._along(arc, path.end, end)
            known = self._extensions[arc.number] = join(
                [
                    self._integrate(arc, before, first, backwards=True, may_end_early=True),
                    path,
                    self._integrate(arc, after, last, may_end_early=not endless),
                ]
            )
        return known

    def _along(self, arc: Placed, start: float, end: float) -> PolynomialPath:
        """(x, u, v) on the extended arc between two times."""
        first, last = arc.span
        path = arc.extended.nominal_path if first <= start <= end <= last else arc.extended.path
        pieces = path.pieces.copy()
        if arc.shift is not None:
            pieces[:, 0, : arc.mode.nx] += arc.shift
        nominal = PolynomialPath(path.times + arc.delay, pieces)
        return side_by_side([nominal, self._change(arc.mode, start, end)], start, end)

    def _change(self, mode: Mode, start: float, end: float) -> PolynomialPath:
        v = self._v.get(mode.name) if isinstance(self._v, Mapping) else self._v
        if not (callable(v) and mode.nu):
            value = np.zeros(mode.nu) if v is None or not mode.nu else as_input(v, mode, "v", start)
            return PolynomialPath([start, end], [constant_piece(value)])

        def read(times: Array) -> Array:
            return np.array([as_input(v(t), mode, "v", t) for t in times.tolist()])

        first, last = self.reference.trajectory.t_span
        longest = FUNCTION_STEP * max(last - first, end - start)
        try:
            return fit_signal(read, start, end, longest, self._accuracy.rtol)
        except TooRough as rough:
            raise LinearizationError(
                f"v varies too fast to be integrated from t = {rough.t:.6g} on. It must give the "
                "same value whenever it is asked for the same time; hold noise over intervals."
            ) from None

    def _integrate(
        self,
        arc: Placed,
        along: PolynomialPath,
        deviation: Array,
        backwards: bool = False,
        may_end_early: bool = False,
    ) -> PolynomialPath:
        """The jet ``along`` (x, u, v), from ``deviation`` at one end of that."""
        trajectory, mode, nx = self.reference.trajectory, arc.mode, arc.mode.nx
        model = bound_model(trajectory.system).mode(mode)
        ode = jets(model, self.order).ode
        stepper = make_stepper(ode, self._parameters, self._accuracy, 0)
        first = np.r_[motion_sizes(trajectory, mode).scales[:nx], deviation].reshape(-1, nx)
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

        def give_up(_: Array, steps: int) -> bool:
            return steps > _MOST_EXTRA_STEPS + len(along.pieces)

        renew(start)
        try:
            return integrate(stepper, start, end, renew, give_up if may_end_early else None)
        except StepFailure:
            raise LinearizationError(
                f"The derivatives of the flow of mode {mode.name!r} are not finite on the arc "
                f"from t = {start:.6g}. Smooth the expression: sqrt(x**2 + 1e-12), not sqrt(x**2)."
            ) from None

    def _cross(
        self, arc: Placed, before: PolynomialPath, after: PolynomialPath
    ) -> tuple[Array, Array]:
        """The deviation after the event between two paths of (x, u, v), and that event's delay."""
        bound, event = bound_model(self.reference.system), arc.extended.event
        assert event is not None
        entered = self.reference.trajectory.arcs[arc.extended.index + 1]
        source, target = bound.mode(arc.mode), bound.mode(entered.mode)
        crossing = jets(source, self.order).crossing(
            source.jump(event.jump.name), target, event.timed
        )
        ante = series_at_end(before, last=True)[:, arc.mode.nx :]
        post = series_at_end(after, last=False)[:, target.mode.nx :]
        ante[0, : len(event.u)] = event.u
        jet = self.paths[arc.number].nodes()[-1, : arc.mode.nx * (self.order + 1)]
        jet[: arc.mode.nx] = event.x_before + (0.0 if arc.shift is None else arc.shift)
        push = entered.x[0] - event.x_after
        t = before.end
        crossed, delay = crossing(t, jet, ante.ravel(), post.ravel(), self._parameters, push)
        if not np.isfinite(crossed).all():
            raise LinearizationError(
                f"Jump {event.jump.name!r} at t = {t:.6g} has derivatives that are not finite."
            )
        return crossed[target.mode.nx :], delay[1:]
