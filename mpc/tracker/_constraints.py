"""A mode's constraints c ≤ 0 over predicted holds of the input, as the user wrote them.

Where c has a step, each point of a hold also keeps the branch of its neighbours, so that the
stricter limit already holds when the step comes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, Mode, Reference
from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.expressions import Formula, stack
from hybrid_models.core.implicit import ImplicitDerivatives, cut_at_solutions
from hybrid_models.core.kernels import Native
from hybrid_models.core.scales import RESOLUTION
from hybrid_models.core.steps import has_steps, on_branch_of
from hybrid_models.groups import listed_modes
from hybrid_models.reference import extended_arcs
from hybrid_models.system import ModeModel, bound_model

from ._forms import is_product, rows_for, with_finite_limits
from ._giving_way import HARD, HARD_ON_INPUTS, SOFT, SOFT_ON_INPUTS
from ._limits import ModeLimits, rate_symbols
from ._peaks import POINTS, Readings, has_transients, with_peaks

BREACH = 1e-4  # of a constraint's size: to pass its limit by less is not to break it
# Of the time to a neighbour, which is read that much short of it. A step in time often falls right
# on a point, and rounding would then decide anew at each sample from when on it is kept.
SHORT_OF = 1e-3


class Watched(NamedTuple):
    """The constraints on some holds of one arc. Only the ``counted`` readings say something new."""

    points: Array
    readings: Readings
    counted: Mask
    tolerances: Array

    @property
    def excess(self) -> Array:
        """By how much each hold passes each constraint, in its own units."""
        peaks = np.where(self.counted, self.readings.peaks, -np.inf).max(axis=1)
        return np.where(np.isnan(peaks), np.inf, peaks)

    def reached(self) -> list[list[int]]:
        """(hold, row) of each constraint that is at its limit or beyond."""
        near = self.counted & ~(self.readings.targets < -self.tolerances)
        return np.argwhere(near.any(axis=1)).tolist()


class ModeConstraints:
    """A row that reads a rate comes twice, once for each input that the rate is taken from.

    A point is (t, x, u), then both rates if ``rated``; gradients are in those ``width`` entries.
    If any row is ``stepped``, the (t, x) of the points before and after follow. A row with no step
    is either ``flat`` or ``curved`` in the signals; the others are marked in ``steps``. A flat row
    that does not read the time is ``plain``. One that ``shoots`` may have a peak from a fast state.
    A product such as u v is not counted as curved: at each state its own tangent is exact in u, and
    one from elsewhere may leave no room at all. If the rows read what equations were solved for,
    such as a robot's contact forces, their gradients are ``implicit``.
    """

    def __init__(self, reference: Reference, mode: Mode, limits: ModeLimits, dt: float) -> None:
        model, self.mode = bound_model(reference.system).mode(mode), mode
        self.rated = any(limits.reads_rate)
        rates = rate_symbols(model), rate_symbols(model)
        # Bound one by one, each row would get its own copy of what they share, such as a force.
        together = Formula([row.residual.sx for row in limits.rows], "A constraint")
        listed = [
            (i, bool(second), side)
            for second, own in enumerate(rates[: 1 + self.rated])
            for i, residual in enumerate(model.bind(together, **own).elements())
            if limits.reads_rate[i] or not second
            for side in rows_for(residual)
        ]
        order, rows = [i for i, _, _ in listed], [row for _, _, row in listed]
        self.count, self.texts = len(order), [limits.rows[i].text for i in order]
        names = [each.name for each in listed_modes(reference)]
        self.groups = np.arange(self.count) * len(names) + names.index(mode.name)  # of all modes
        self.reads_rate = np.array(limits.reads_rate, dtype=bool)[order]
        self.clipped = np.array(limits.clipped, dtype=bool)[order]
        self.second = np.array([second for _, second, _ in listed], dtype=bool)
        place = stack([model.t, model.x])
        inputs = stack([model.u, *([*rates[0].values(), *rates[1].values()] * self.rated)])
        self.reads_input = _depends(rows, inputs)
        self.varies = _depends(rows, place)
        hard, on_inputs = np.array(limits.hard, dtype=bool)[order], ~_depends(rows, model.x)
        # A limit on inputs alone can be met at once, however an event surprises the tracker.
        self.needs_foresight = bool((~on_inputs | self.reads_rate).any())
        kinds = np.where(hard, HARD, SOFT), np.where(hard, HARD_ON_INPUTS, SOFT_ON_INPUTS)
        self.kinds = np.where(on_inputs & self.reads_input, kinds[1], kinds[0]).astype(np.intp)
        self.steps = steps = np.array(list(map(has_steps, rows)), dtype=bool)
        linear = np.array([ca.is_linear(row, stack([model.x, inputs])) for row in rows], dtype=bool)
        self.stepped, self.curved, self.flat = bool(steps.any()), ~linear & ~steps, linear & ~steps
        self.curved &= ~np.array([is_product(row, model.x, inputs) for row in rows], dtype=bool)
        self.width = place.numel() + inputs.numel()
        self.point, self.expression = _with_neighbours(model, rows, place, inputs, self.stepped)
        parameters = ca.SX(ca.DM(bound_model(reference.system).p))
        self.expression = ca.substitute(self.expression, model.p, parameters)
        self.expression = with_finite_limits(self.expression, self.point)
        self.values_at, self._gradients, self.implicit = _kernels(self)
        self.shoots = ~steps & has_transients(reference, mode, dt)
        self.plain = self.flat & ~_depends(rows, model.t)
        self.sizes, self.magnitudes = self._sizes_along(reference)

    @cached_property
    def gradient(self) -> ca.SX:
        return ca.jacobian(self.expression, self.point[: self.width])

    def points(self, t: Array, x: Array, u: Array, rates: Array | None = None) -> Array:
        """From ``t`` (holds, points), ``x`` and ``u`` at those, and ``rates`` (holds, 2, nu)."""
        nx, nu, width = self.mode.nx, self.mode.nu, self.width
        points = np.zeros((*t.shape, self.point.numel()))
        points[:, :, 0], points[:, :, 1 : 1 + nx], points[:, :, 1 + nx : 1 + nx + nu] = t, x, u
        if self.rated and rates is not None:
            points[:, :, 1 + nx + nu : width] = rates.reshape(len(t), 1, -1)
        if self.stepped:
            own = points[:, :, : 1 + nx]
            before, after = own[:, [0, 0, 1, 2, 3]], own[:, [1, 2, 3, 4, 4]]
            before[1:, 0], after[:-1, -1] = own[:-1, -2], own[1:, 1]
            for neighbour in (before, after):
                neighbour[:, :, 0] += SHORT_OF * (t - neighbour[:, :, 0])
            points[:, :, width:] = np.concatenate([before, after], axis=2)
        return points

    def look_further(self, points: Array, seconds: float) -> None:
        """Let each of the ``points`` keep the branch of a place that much later than it does."""
        width, size = self.width, 1 + self.mode.nx
        ahead = points[:, :, width + size :] - points[:, :, :size]
        gaps = ahead[:, :, :1]
        points[:, :, width + size :] += ahead * seconds / np.where(gaps > 0, gaps, np.inf)

    def on_own_branches(self, points: Array) -> Array:
        """The ``points`` as if each were its own neighbour, where c is just as it was written."""
        place = points[:, :, : 1 + self.mode.nx]
        return np.concatenate([points[:, :, : self.width], place, place], axis=2)

    def values(self, points: Array) -> Array:
        return self.values_at(_flat(points)).reshape(len(points), POINTS, self.count)

    def read(self, points: Array) -> Readings:
        return with_peaks(self.values(points), self.shoots)

    def gradients(self, points: Array) -> Array:
        """Shape (holds, points, rows, ``width``)."""
        return self.gradients_at(_flat(points)).reshape(len(points), POINTS, self.count, self.width)

    def gradients_at(self, points: Array) -> Array:
        return self._gradients(points).reshape(len(points), self.count, self.width)

    def watch(self, points: Array, twofold: Mask | None) -> Watched:
        """``twofold`` marks the holds whose two rates differ."""
        readings = self.read(points)
        counted = np.empty(readings.values.shape, dtype=bool)
        counted[:, 1:], counted[:, 0] = self.varies, self.reads_input
        counted[0, 0] = True
        if self.rated and twofold is not None:
            counted[~twofold] &= ~self.second
        # A constraint's size is how far it gets from its limit, here or along the reference.
        room = np.fmax.reduce(-readings.values, axis=(0, 1))
        sizes = np.fmax(self.sizes, np.where(room < np.inf, room, 0.0))
        if not self.plain.all():
            sizes = np.fmin(sizes, self._sizes_nearby(_flat(points), readings.values))
        return Watched(points, readings, counted, BREACH * sizes)

    def _sizes_nearby(self, points: Array, values: Array) -> Array:
        """The most that the tangent at each row's worst point could get from the limit. A row may
        get much further where its limit does not apply, which says nothing about this place."""
        values, own = values.reshape(-1, self.count), np.arange(self.count)
        worst = np.nan_to_num(values, nan=-np.inf).argmax(axis=0)
        distinct, places = np.unique(worst, return_inverse=True)
        slopes = np.abs(self.gradients_at(points[distinct])[places, own, 1:])
        reached = np.fmax(self.magnitudes, np.abs(points[:, 1 : self.width]).max(axis=0))
        sizes = 2 * (slopes @ reached + np.abs(values[worst, own]))
        return np.where(sizes > 0, sizes, np.inf)

    def forgiving(self, room: Array, watched: Watched) -> Array:
        """The ``room`` at the points of the hold that begins now. A state that is already beyond a
        limit has the whole hold to get back, since a quarter would take sixteen times the input."""
        present = watched.readings.values[0, 0]
        if self.stepped:  # to be near a step is not yet to be beyond it
            present = self.values_at(self.on_own_branches(watched.points[:1, :1])[0])[0]
        beyond = np.where(self.reads_input, 0.0, np.fmax(present, 0.0))
        room = room.copy()
        room[1:-1] += np.where(beyond > watched.tolerances, np.inf, beyond)
        return room

    def _sizes_along(self, reference: Reference) -> tuple[Array, Array]:
        """Of the rows, and of the signals of a point."""
        sizes, magnitudes, nx = np.zeros(self.count), np.zeros(self.width - 1), self.mode.nx
        for arc in extended_arcs(reference):
            if arc.mode.name != self.mode.name or not self.count:
                continue
            path = arc.nominal_path
            t = np.linspace(path.start, path.end, 16 * POINTS).reshape(-1, POINTS)
            signals = path.sample(t)
            points = self.points(t, signals[..., :nx], signals[..., nx:])
            values, slopes = self.read(points).values, self.gradients(points)[..., 1:]
            if np.isnan(values).any():
                hold, point, row = np.argwhere(np.isnan(values))[0]
                raise ArgumentError(
                    f"The constraint '{self.texts[row]}' is not finite on the reference at "
                    f"t = {t[hold, point]:.6g}."
                )
            terms = np.abs(slopes * points[:, :, None, 1 : self.width]).sum(axis=3)
            found = np.array([np.abs(values), RESOLUTION * terms])
            sizes = np.maximum(sizes, np.where(np.isfinite(found), found, 0).max(axis=(0, 1, 2)))
            magnitudes = np.maximum(
                magnitudes, np.abs(_flat(points)[:, 1 : self.width]).max(axis=0)
            )
        return sizes, magnitudes


_AtPoints = Callable[[Array], Array]


def _kernels(kept: ModeConstraints) -> tuple[_AtPoints, _AtPoints, bool]:
    """For the values and the gradients, and whether those are implicit. Written out, they would
    then be too long to compile."""
    point, rows = kept.point, kept.expression
    if (cut := cut_at_solutions(rows, point)) is None:
        values, gradients = (Native([point], [e], realtime=True) for e in (rows, kept.gradient))
        return values.at_points, gradients.at_points, False
    values, implicit = (
        Native([point], [rows]),
        ImplicitDerivatives([point], cut, point[: kept.width]),
    )
    return (
        lambda points: values.batch(len(points), points)[0],
        lambda points: implicit.batch(len(points), points)[0],
        True,
    )


def _flat(points: Array) -> Array:
    return points.reshape(-1, points.shape[-1])


def _depends(rows: list[ca.SX], symbols: ca.SX) -> Mask:
    """By the symbols in each row, since a derivative would miss those under a step."""
    names = {symbol.name() for symbol in symbols.elements()}
    return np.array([any(s.name() in names for s in ca.symvar(row)) for row in rows], dtype=bool)


def _with_neighbours(
    model: ModeModel, rows: list[ca.SX], place: ca.SX, inputs: ca.SX, stepped: bool
) -> tuple[ca.SX, ca.SX]:
    """The symbols of a point, and each row on the worst of its own and its neighbours' branches."""
    own = stack(rows)
    if not stepped:
        return stack([place, inputs]), own
    neighbours = [ca.SX.sym(name, place.numel()) for name in ("before", "after")]
    worst, variables = own, stack([place, inputs, model.p])
    for neighbour in neighbours:
        other = on_branch_of(own, variables, stack([neighbour, inputs, model.p]))
        worst = ca.if_else(other > worst, other, worst)
    return stack([place, inputs, *neighbours]), worst
