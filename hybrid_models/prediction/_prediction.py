"""The prediction of a perturbed run about the extended arcs, to first or second order."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core.checks import Array, as_count, as_times
from ..core.integrators import StepFailure, follow_input, integrate, make_stepper
from ..core.polynomials import FIT_NODES, Path, fit, join
from ..errors import LinearizationError
from ..reference import Reference
from ..simulation import as_input
from ..system import Mode
from ..trajectory import gather_by_arc
from ._jets import jets


class Prediction:
    """x(t) ≈ ᾱ(t, arc) + z̄(t, arc), where the predicted ``event_times`` pick the arc.

    Made by ``Linearization.predict``.
    """

    def __init__(
        self, reference: Reference, z0: Array, v: Any, dp: Array, order: int, events: int
    ) -> None:
        self.reference, self.order = reference, order
        self._v, self._parameters = v, np.r_[reference.system._values, dp]
        if isinstance(v, Mapping):
            self._v = {reference.system.mode(name).name: value for name, value in v.items()}
        self._paths: list[Path] = []
        self._extended: dict[int, Path] = {}
        delays = []
        deviation = np.r_[z0, np.zeros((order - 1) * len(z0))]
        for arc in range(events + 1):
            start, end = reference.span(arc)
            start = start if arc else reference.trajectory.t_span[0]
            self._paths.append(self._integrate(arc, deviation, start, end))
            if arc < events:
                deviation, delay = self._cross(arc, end)
                delays.append(delay)
        self._delays: Array = np.array(delays).reshape(events, order)  # a column per order
        self._final = self._paths[-1].nodes()[-1]
        nominal = [reference.span(arc)[1] for arc in range(events)]
        self.event_times: Array = nominal + self._delays.sum(axis=1)

    def state(self, t: Any, arc: int | None = None) -> Array:
        """The predicted state, by default on the arc that the predicted events imply."""
        return self._look_up(t, arc, with_reference=True)

    def deviation(self, t: Any, arc: int | None = None) -> Array:
        """z̄, the predicted state minus the extended reference on the same arc."""
        return self._look_up(t, arc, with_reference=False)

    def _look_up(self, t: Any, arc: int | None, with_reference: bool) -> Array:
        def values(number: int, times: Array) -> Array:
            nx, path = self.reference.mode(number).nx, self._paths[number]
            if len(times) and (times.min() < path.start or times.max() > path.end):
                self.reference._warn_outside(number, times)
                path = self._extension(number)
            terms = path.sample(times)[:, nx : nx * (self.order + 1)]
            total = terms.reshape(len(times), self.order, nx).sum(axis=1)
            return total + self.reference._signals(number, times)[:, :nx] * with_reference

        asked = as_times(t)
        times = np.atleast_1d(asked)
        numbers = np.searchsorted(np.maximum.accumulate(self.event_times), times, "right")
        if arc is not None:
            numbers[:] = as_count(arc, "arc", 0, len(self.event_times))
        result = gather_by_arc(times, numbers, values)
        return result if asked.ndim else result[0]

    def _extension(self, arc: int) -> Path:
        if arc not in self._extended:
            path, nx = self._paths[arc], self.reference.mode(arc).nx
            first, last = path.nodes()[[0, -1], nx : nx * (self.order + 1)]
            base, delay, _ = self.reference._place(arc)
            window = self.reference._path(base)
            before = self._integrate(arc, first, path.start, window.start + delay, extending=True)
            after = self._integrate(arc, last, path.end, window.end + delay, extending=True)
            self._extended[arc] = join([before, path, after])
        return self._extended[arc]

    def _change(self, mode: Mode) -> Callable[[float], Array] | None:
        v = self._v.get(mode.name) if isinstance(self._v, Mapping) else self._v
        if v is None or not mode.nu:
            return None
        return lambda t: as_input(v(t) if callable(v) else v, mode, "v", t)

    def _integrate(
        self, arc: int, deviation: Array, start: float, end: float, extending: bool = False
    ) -> Path:
        reference, mode = self.reference, self.reference.mode(arc)
        base, delay, _ = reference._place(arc)
        nominal = reference._path(base) if extending else reference._arcs[base]._path
        ode = jets(reference.system._models[mode.name], self.order).ode
        stepper = make_stepper(ode, self._parameters, reference.trajectory._provenance.accuracy, 0)
        stepper.x[:] = np.r_[reference._signals(arc, np.array([start]))[0, : mode.nx], deviation]
        change = self._change(mode)
        pieces = nominal.pieces[:, :, mode.nx :]
        inputs = Path(nominal.times + delay, np.concatenate([pieces, 0 * pieces], axis=2))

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

    def _cross(self, arc: int, t: float) -> tuple[Array, Array]:
        reference = self.reference
        source, target = (reference.system._models[reference.mode(a).name] for a in (arc, arc + 1))
        event = reference._events[reference._place(arc).base]
        crossing = jets(source, self.order).crossing(
            source.jump(event.jump.name), target, event.timed
        )
        ante, post = self._input_series(arc, t, end=True), self._input_series(arc + 1, t, end=False)
        ante[0, : len(event.u)] = event.u
        jet = self._paths[arc].nodes()[-1, : source.mode.nx * (self.order + 1)]
        after, delay = crossing(t, jet, ante.ravel(), post.ravel(), self._parameters)
        if not np.isfinite(after).all():
            raise LinearizationError(
                f"Jump {event.jump.name!r} at t = {t:.6g} has derivatives that are not finite."
            )
        return after[target.mode.nx :], delay[1:]

    def _input_series(self, arc: int, t: float, end: bool) -> Array:
        """(u, v) and two time derivatives, as rows, at one end of the arc."""
        nominal = self.reference._arcs[self.reference._place(arc).base]
        u = nominal._path.derivatives(end)[:, nominal.mode.nx :]
        if (change := self._change(nominal.mode)) is None:
            return np.hstack([u, 0 * u])
        width = 1e-3 * (nominal.duration or 1.0)
        times = t + width * (FIT_NODES - end)
        local = Path(times[[0, -1]], fit(np.array([[change(s) for s in times]]))[0])
        return np.hstack([u, local.derivatives(end)])

    def __repr__(self) -> str:
        times = np.array2string(self.event_times, precision=6, threshold=6)
        return f"Prediction of order {self.order} with events at {times}"
