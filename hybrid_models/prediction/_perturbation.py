"""A perturbed run as Taylor coefficients about a reference, carried from arc to arc.

x(ε) = ᾱ + ε z + ε² w,    τ(ε) = τ̄ + ε δτ₁ + ε² δτ₂
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.integrators import StepFailure, follow_input, integrate, make_stepper
from ..core.polynomials import FIT_NODES, PolynomialPath, fit, join
from ..errors import LinearizationError
from ..reference import Placed, Reference, extended_arcs
from ..system import Mode, as_input, bound_model
from ..trajectory import dense, provenance_of
from ._jets import jets

_Change: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | None
InputChange: TypeAlias = _Change | Mapping[str, _Change]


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
        self._extensions: dict[int, PolynomialPath] = {}
        self.paths: list[PolynomialPath] = []
        arcs, delays = extended_arcs(reference), []
        deviation = np.r_[z0, np.zeros((order - 1) * len(z0))]
        for arc in map(arcs.place, range(events + 1)):
            start, end = arc.span
            start = start if arc.number else reference.trajectory.t_span[0]
            self.paths.append(self._integrate(arc, deviation, start, end))
            if arc.number < events:
                deviation, delay = self._cross(arc, arcs.place(arc.number + 1), self.paths[-1], end)
                delays.append(delay)
        self.delays: Array = np.array(delays).reshape(events, order)

    def extended(self, arc: Placed) -> PolynomialPath:
        """The jet over the arc's whole window."""
        if arc.number not in self._extensions:
            path, window, nx = self.paths[arc.number], arc.extended.path, arc.mode.nx
            first, last = path.nodes()[[0, -1], nx : nx * (self.order + 1)]
            before = self._integrate(arc, first, path.start, window.start + arc.delay, True)
            after = self._integrate(arc, last, path.end, window.end + arc.delay, True)
            self._extensions[arc.number] = join([before, path, after])
        return self._extensions[arc.number]

    def _change(self, mode: Mode) -> Callable[[float], Array] | None:
        v = self._v.get(mode.name) if isinstance(self._v, Mapping) else self._v
        if v is None or not mode.nu:
            return None
        return lambda t: as_input(v(t) if callable(v) else v, mode, "v", t)

    def _integrate(
        self, arc: Placed, deviation: Array, start: float, end: float, extending: bool = False
    ) -> PolynomialPath:
        reference, mode = self.reference, arc.mode
        nominal = arc.extended.path if extending else arc.extended.nominal_path
        ode = jets(bound_model(reference.system).mode(mode), self.order).ode
        stepper = make_stepper(
            ode, self._parameters, provenance_of(reference.trajectory).accuracy, 0
        )
        stepper.x[:] = np.r_[arc.signals(np.array([start]))[0, : mode.nx], deviation]
        change = self._change(mode)
        pieces = nominal.pieces[:, :, mode.nx :]
        inputs = PolynomialPath(
            nominal.times + arc.delay, np.concatenate([pieces, 0 * pieces], axis=2)
        )

        def renew(t: float) -> float:
            index = inputs.index(np.asarray(t), "right" if end > start else "left")
            left, right = inputs.times[index : index + 2]
            if change is None:
                follow_input(stepper, inputs, slice(None), (left + right) / 2)
            else:
                stepper.signal(
                    lambda s: np.r_[inputs.sample(np.asarray(s), index)[: mode.nu], change(s)]
                )
            until = float(right if end > start else left)
            return until if (until - t) * (end - start) > 0 else end

        renew(start)
        try:
            give_up = (lambda x, steps: steps > 20_000) if extending else None
            return integrate(stepper, start, end, renew, give_up)
        except StepFailure:
            raise LinearizationError(
                f"The derivatives of the flow of mode {mode.name!r} are not finite on the arc "
                f"from t = {start:.6g}. Smooth the expression: sqrt(x**2 + 1e-12), not sqrt(x**2)."
            ) from None

    def _cross(
        self, arc: Placed, following: Placed, path: PolynomialPath, t: float
    ) -> tuple[Array, Array]:
        """The deviation after the event at the end of ``path``, and that event's delay."""
        bound, event = bound_model(self.reference.system), arc.extended.event
        assert event is not None
        source, target = bound.mode(arc.mode), bound.mode(following.mode)
        crossing = jets(source, self.order).crossing(
            source.jump(event.jump.name), target, event.timed
        )
        ante, post = (
            self._input_series(arc, t, end=True),
            self._input_series(following, t, end=False),
        )
        ante[0, : len(event.u)] = event.u
        jet = path.nodes()[-1, : source.mode.nx * (self.order + 1)]
        after, delay = crossing(t, jet, ante.ravel(), post.ravel(), self._parameters)
        if not np.isfinite(after).all():
            raise LinearizationError(
                f"Jump {event.jump.name!r} at t = {t:.6g} has derivatives that are not finite."
            )
        return after[target.mode.nx :], delay[1:]

    def _input_series(self, arc: Placed, t: float, end: bool) -> Array:
        """(u, v) and two time derivatives, as rows, at one end of the arc."""
        nominal = arc.extended.nominal
        u = dense(nominal).path.derivatives(end)[:, nominal.mode.nx :]
        if (change := self._change(nominal.mode)) is None:
            return np.hstack([u, 0 * u])
        width = 1e-3 * (nominal.duration or 1.0)
        times = t + width * (FIT_NODES - end)
        local = PolynomialPath(times[[0, -1]], fit(np.array([[change(s) for s in times]]))[0])
        return np.hstack([u, local.derivatives(end)])
