"""One arc's flow, guard and reset as affine maps of the state itself, not of the error.

    ξ = (x, u, 1, s),    dξ/dt = G ξ,    s the time since the centre of a cell

Each cell of about dt has its own G, from the Jacobians along the reference there. For a linear
plant that is exact over any time, whether or not the reference is a motion of it. Times and states
are those of the reference's first period. A flow that reads the time has cells for ever: those
after the table are computed when they are needed, about the reference's last state.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.expressions import stack
from hybrid_models.core.integrators import exponential, rate_bound
from hybrid_models.core.kernels import Native
from hybrid_models.core.steps import has_steps
from hybrid_models.groups import groups_of
from hybrid_models.reference import ExtendedArc, extended_arcs
from hybrid_models.system import bound_model
from ocp import Gains

from ..tracker import POINTS, Track
from ._stage_table import move_scales

_GAUSS_NODES, _GAUSS_WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(3))
_EARLY = 0.25  # of the arc's duration: an earlier plant gets the model of that time


class EventModel(NamedTuple):
    """[guard; state after] = ``rules`` (x, u, 1, t − the nominal time). The guard is believed from
    ``watched_from`` on."""

    rules: Array
    watched_from: float


class ArcModel:
    """``K`` and ``W`` go by stage, with the standstill's last. ``generators`` and ``quarters``, the
    maps over a quarter of dt, go by cell and have the rows of x alone. ``later`` takes the centre
    of a cell after those to its G, row by row; it is None if the last cell serves for ever."""

    def __init__(self, gains: Gains, index: int) -> None:
        arc, track = extended_arcs(gains.reference)[index], Track(gains, index, 0.0)
        self.nx, self.nu, self.dt = arc.mode.nx, arc.mode.nu, track.dt
        self.size = self.nx + self.nu + 2
        # Over a stage of no length an input costs nothing, so W is scaled to a hold of dt.
        share = math.sqrt(max(track.width / track.dt, 1e-9))
        self.K, self.W = track.schedule.K, share * move_scales(gains, track.schedule, index)
        if (standstill := track.standstill) is not None:
            self.K = np.concatenate([self.K, standstill.K])
            self.W = np.concatenate([self.W, move_scales(gains, standstill, None)])
        self.first, count = _cells(gains, track)
        self.generators = _generators(gains, arc, self.first + self.dt * (np.arange(count) + 0.5))
        self.rate = rate_bound(self.generators[:, :, : self.nx])
        self.later, centre = _later_generator(gains, arc), ca.SX.sym("centre")
        self._later = None if self.later is None else Native([centre], [self.later(centre)])
        self.quarters = self.quarter_maps(np.arange(count), np.full(count, self.dt))[:, : self.nx]
        self._usual = self._powers(np.zeros(1, dtype=np.intp), np.array([self.dt]))
        self.event = None if arc.event is None else _event_model(gains, arc)

    def cells_at(self, starts: Array, lengths: Array) -> tuple[Indices, Array]:
        """For holds at these times: the cell of each, and s at its start."""
        places = (starts + lengths / 2 - self.first) / self.dt + 1e-3
        last = len(self.generators) - 1 if self.later is None else np.inf
        cells = np.minimum(np.maximum(places, 0), last).astype(np.intp)
        since = starts - (self.first + self.dt * (cells + 0.5))
        return cells, np.minimum(np.maximum(since, -2 * self.dt), self.dt)

    def generators_of(self, cells: Indices) -> Array:
        found = self.generators.take(cells, axis=0, mode="clip")
        if self._later is not None and (beyond := cells >= len(self.generators)).any():
            centres = self.first + self.dt * (cells[beyond, None] + 0.5)
            found[beyond] = self._later.at_points(centres).reshape(-1, self.nx, self.size)
        return found

    def quarter_maps(self, cells: Indices, lengths: Array) -> Array:
        """e^(G h / 4) for holds of any length h."""
        quarters = lengths / (POINTS - 1)
        square = np.zeros((len(cells), self.size, self.size))
        square[:, : self.nx], square[:, -1, -2] = self.generators_of(cells), 1.0
        rate = self.rate if self.later is None else rate_bound(square[:, : self.nx, : self.nx])
        return exponential(square * quarters[:, None, None], rate * quarters.max())

    def hold_maps(self, cells: Indices, lengths: Array) -> Array:
        """From ξ at the start of each hold to x at its points: (holds, points, nx, size)."""
        if len(self.generators) > 1 or self.later is not None:
            return self._powers(cells, lengths)
        maps = self._usual.repeat(len(cells), axis=0)
        if len(odd := (lengths != self.dt).nonzero()[0]):
            maps[odd] = self._powers(cells[odd], lengths[odd])
        return maps

    def _powers(self, cells: Indices, lengths: Array) -> Array:
        nx = self.nx
        quarter = np.empty((len(cells), self.size, self.size))
        quarter[:, :nx] = self.quarters.take(cells, axis=0, mode="clip")
        quarter[:, nx:], quarter[:, -1, -2] = np.eye(self.size)[nx:], self.dt / (POINTS - 1)
        if len(odd := ((lengths != self.dt) | (cells >= len(self.quarters))).nonzero()[0]):
            quarter[odd] = self.quarter_maps(cells[odd], lengths[odd])
        maps = np.empty((len(cells), POINTS, nx, self.size))
        maps[:, 0], maps[:, 1] = np.eye(nx, self.size), quarter[:, :nx]
        for point in range(2, POINTS):
            maps[:, point] = maps[:, point - 1] @ quarter
        return maps


def _cells(gains: Gains, track: Track) -> tuple[float, int]:
    """When the first cell begins, and how many there are. One serves a linear, constant flow."""
    model = bound_model(gains.reference.system).mode(track.mode)
    timed = model.ode.reads_time
    if model.is_linear:
        return track.start, 1
    early = track.start - track.path.start
    early = early if timed else min(early, _EARLY * (track.end - track.start))
    last = track.path.end if timed else min(track.path.end, track.halt)
    last = track.end + track.dt if track.stays else last
    first = track.start - track.dt * math.floor(early / track.dt)
    return first, max(math.ceil((last - first) / track.dt), 1)


def _generators(gains: Gains, arc: ExtendedArc, centres: Array) -> Array:
    """[A B d e] with A and B at each centre. d + e s is the line that best fits what they leave of
    the flow along the reference."""
    bound, nx, dt = bound_model(gains.reference.system), arc.mode.nx, gains.dt or 0.0
    jacobians = arc.jacobians(centres, arc.path.sample(centres))
    jacobians[~np.isfinite(jacobians)] = 0.0  # where an extension meets a singularity
    times = (centres[:, None] + dt * _GAUSS_NODES).ravel()
    signals = arc.path.sample(times)
    x, u = np.hsplit(signals, [nx])
    flow = bound.mode(arc.mode).ode.flow.batch(len(times), times[:, None], x, u, bound.p)[0]
    rest = flow.reshape(-1, 3, nx) - signals.reshape(len(centres), 3, -1) @ jacobians.swapaxes(1, 2)
    return np.concatenate([jacobians, rest.swapaxes(1, 2) @ _line_fit(dt)], axis=2)


def _later_generator(gains: Gains, arc: ExtendedArc) -> ca.Function | None:
    """The same as an expression in the centre, where the reference has its last value."""
    bound, dt = bound_model(gains.reference.system), gains.dt or 0.0
    model, signals = bound.mode(arc.mode), arc.path.nodes()[-1]
    if not model.ode.reads_time:
        return None
    symbols = stack([model.x, model.u])
    flow, jacobians = ca.substitute(
        [model.flow, ca.jacobian(model.ode.capped_flow, symbols)],
        [stack([symbols, model.p])],
        [ca.SX(ca.DM(np.r_[signals, bound.p]))],
    )
    flows = [ca.substitute(flow, model.t, model.t + dt * node) for node in _GAUSS_NODES]
    rest = ca.horzcat(*flows) - jacobians @ signals
    generator = ca.densify(ca.horzcat(jacobians, rest @ _line_fit(dt)))
    return ca.Function("later", [model.t], [ca.vec(generator.T)])


def _line_fit(dt: float) -> Array:
    """From the values at a cell's Gauss nodes to the mean and the slope."""
    return np.column_stack([_GAUSS_WEIGHTS, 12 / dt * _GAUSS_WEIGHTS * _GAUSS_NODES])


def _event_model(gains: Gains, arc: ExtendedArc) -> EventModel:
    bound, arcs, event = (
        bound_model(gains.reference.system),
        extended_arcs(gains.reference),
        arc.event,
    )
    assert event is not None
    jump, signals = bound.jump(event.jump), np.r_[event.x_before, event.u]
    model, group = jump.source, groups_of(gains.reference).get(arc.index)
    point = event.time, event.x_before, event.u, bound.p
    if group is None:
        slopes, after, guard = jump.derivatives(*point)[0], jump.apply(*point)[0], jump.guard
        conditional, leap = bool(jump.when), 1
    else:
        slopes = model.native(ca.jacobian(group.rules, stack(model.arguments)))(*point)[0]
        after, guard, leap = group.instant.x_after(group.count), group.rules[0], group.count
        conditional = any(each.jump.when for each in group.impacts[0])
    by_signals, by_time = slopes[:, 1 : 1 + len(signals)], slopes[:, 0]
    if (shift := arcs.place(arc.index + leap).shift) is not None:
        after = after - shift
    rules = np.column_stack([by_signals, np.r_[0.0, after] - by_signals @ signals, by_time])
    flat = ca.is_linear(guard, ca.vertcat(model.t, model.x, model.u))
    if flat and not (conditional or has_steps(guard)):
        return EventModel(rules, -math.inf)
    # The tangent of a curved guard stands for it only during the reference's last descent.
    times = np.linspace(arc.nominal_path.start, arc.nominal_path.end, 33)
    heights = arc.nominal_path.sample(times) @ by_signals[0] + by_time[0] * (times - event.time)
    rising = np.flatnonzero(np.diff(heights)[:-1] >= 0)
    return EventModel(rules, max(times[rising[-1] + 1] if len(rising) else -math.inf, times[16]))
