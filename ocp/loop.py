"""The multipliers of a periodic reference's closed loop, as a tracker runs it.

A design has equal stages on each arc. A tracker samples at t0 + k dt wherever the events fall, and
once more at each event, and takes the gain of the nearest stage:

    stages     ├─────┼─────┼─────┤├────┼────┼────┤
    samples    ●──────●──────●────○─●──────●──────○        ○ at an event

Where a sample falls on a guarded event whose jump reads the input, an early event meets the old
input and a late one the new. The loop is then linear on each side only, and the worse side counts.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np

from hybrid_models import HybridWarning, Reference
from hybrid_models.core.arrays import Array, Multipliers
from hybrid_models.core.integrators import product, step_couplings
from hybrid_models.reference import ExtendedArc, extended_arcs

from .gains import Schedule, Spectrum
from .stages import held_flow
from .varying import tick_of

NEUTRAL = 1e-5  # multipliers this close to the unit circle count as on it
_ON_THE_GRID = 1e-6  # of a sample
_MOST_OFFSETS = 16  # of the samples from an arc's start; any more are rounded to that many
_PERIODS = 256  # over which growth is averaged if the samples never repeat
_FEW_STAGES = 16  # so few that the loop is cheap to check at once, and may well be unstable
_SWEEPS = 2
_DECOUPLED = 1e-8


@dataclass(frozen=True, eq=False)
class Loop:
    """``jumps`` has [S S_u] for each arc. ``designed`` are the multipliers on the design's own
    stages, if known; ``neutral`` of them belong to motions that the gains leave alone."""

    reference: Reference
    dt: float | None
    schedules: Sequence[Schedule]
    jumps: Sequence[Array | None]
    designed: Multipliers | None = None
    neutral: int = 0

    def spectrum(self) -> Spectrum:
        with np.errstate(over="ignore", invalid="ignore"):
            if self.dt is None:
                return Spectrum(self._continuous() if self.designed is None else self.designed)
            sides = {False, any(map(_reads_input, extended_arcs(self.reference), self.jumps))}
            found = (self._sampled(self.dt, late) for late in sorted(sides))
            return max(
                found, key=lambda each: np.abs(each.multipliers[self.neutral :]).max(initial=0)
            )

    def checked_spectrum(self) -> Spectrum | Callable[[], Spectrum]:
        """At once where that is cheap, with a warning if dt spoils the loop; otherwise deferred."""
        if self.dt is None or sum(len(each.K) for each in self.schedules) > _FEW_STAGES:
            return self.spectrum
        if (found := self.spectrum()).spoiled_by_dt:
            warnings.warn(
                f"With dt = {self.dt:g} the loop is unstable, with multiplier "
                f"{abs(found.multipliers[0]):.3g}, because of where its samples fall. "
                "Shorten dt, or choose one that divides the arcs if no jump reads the input.",
                HybridWarning,
                stacklevel=3,
            )
        return found

    def _continuous(self) -> Multipliers:
        maps = map(_continuous_arc, extended_arcs(self.reference), self.schedules, self.jumps)
        return multipliers_of(_in_turn(list(maps)))

    def _sampled(self, dt: float, events_late: bool) -> Spectrum:
        arcs, (t0, end) = extended_arcs(self.reference), self.reference.trajectory.t_span
        near = max(_ON_THE_GRID, 4 * max(map(tick_of, arcs)) / dt)
        starts = (np.array([arc.nominal_path.start for arc in arcs]) - t0) / dt
        samples = (end - t0) / dt
        ratio = Fraction(samples).limit_denominator(_MOST_OFFSETS)
        repeats = abs(samples - ratio) <= near
        periods = np.arange(ratio.denominator if repeats else _PERIODS)
        # By arc and period: how many samples after the arc's start the next one comes.
        late = -(starts[:, None] + periods * (float(ratio) if repeats else samples))
        offsets = np.maximum(late - np.floor(late + near), 0.0)
        if repeats and len(periods) == 1 and (offsets <= near).all() and not events_late:
            return Spectrum(self._on_stages())
        by_arc = []
        for arc, schedule, jump, row in zip(arcs, self.schedules, self.jumps, offsets):
            distinct, which = np.unique(row if repeats else _coarse(row), return_inverse=True)
            late_event = events_late and _reads_input(arc, jump)
            holds = (_holds(arc, offset, dt, near, late_event) for offset in distinct)
            by_arc.append(np.array([_sampled_arc(arc, schedule, jump, h) for h in holds])[which])
        maps = _in_turn(by_arc)
        found = multipliers_of(maps[0]) if len(maps) == 1 else _mean_growth(maps)
        spoiled = self._grows(found) and not self._grows(self._on_stages())
        return Spectrum(found, len(maps) > 1, spoiled)

    def _on_stages(self) -> Multipliers:
        if self.designed is not None:
            return self.designed
        maps = [
            _sampled_arc(arc, schedule, jump, _stage_nodes(schedule))
            for arc, schedule, jump in zip(
                extended_arcs(self.reference), self.schedules, self.jumps
            )
        ]
        return multipliers_of(_in_turn(maps))

    def _grows(self, multipliers: Multipliers) -> bool:
        beyond = np.abs(multipliers) - 1
        return bool((beyond[np.argsort(np.abs(beyond))[self.neutral :]] > NEUTRAL).any())


def _coarse(offsets: Array) -> Array:
    """Each at the middle of one of a few equal parts of their range."""
    least, width = offsets.min(), np.ptp(offsets) / _MOST_OFFSETS
    return least + width * (np.minimum((offsets - least) // (width or 1), _MOST_OFFSETS - 1) + 0.5)


def _reads_input(arc: ExtendedArc, jump: Array | None) -> bool:
    """Whether the arc ends with a jump that does, at a time which the state moves."""
    moves = arc.event is not None and not arc.event.timed
    return moves and jump is not None and bool(jump[:, arc.mode.nx :].any())


def _holds(arc: ExtendedArc, offset: float, dt: float, near: float, late_event: bool) -> Array:
    """The arc's ends and the samples between them, counted from its start. A sample at its very
    end counts only before a ``late_event``."""
    duration = arc.nominal_path.end - arc.nominal_path.start
    samples = np.arange(offset, duration / dt + (near if late_event else -near))
    return np.r_[0.0, np.minimum(dt * samples[samples > near], duration - near * dt), duration]


def _stage_nodes(schedule: Schedule) -> Array:
    return np.linspace(0, schedule.times[-1] - schedule.times[0], len(schedule.times))


def _sampled_arc(arc: ExtendedArc, schedule: Schedule, jump: Array | None, nodes: Array) -> Array:
    """The transition over an arc and its jump, with v = −K z held from each node to the next."""
    assert jump is not None
    nx, gains = arc.mode.nx, schedule.gain(arc.nominal_path.start + nodes[:-1])
    flow = held_flow(arc, nodes)[0] if nodes[-1] > 0 else np.eye(nx, jump.shape[1])[None]
    steps = flow[:, :, :nx] - flow[:, :, nx:] @ gains
    last = jump @ np.vstack([steps[-1], -gains[-1]])
    return last @ product(steps[:-1]) if len(steps) > 1 else last


def _continuous_arc(arc: ExtendedArc, schedule: Schedule, jump: Array | None) -> Array:
    """The same for continuous feedback, where ż = (A − B K) z."""
    assert jump is not None
    nx, nodes = arc.mode.nx, schedule.times - schedule.times[0]

    def closed_loop(t: Array) -> Array:
        A, B = np.split(arc.jacobians(t), [nx], axis=2)
        return A - B @ schedule.gain(t)

    def kick(t: float, saltation: Array) -> Array:
        return saltation[:, :nx] - saltation[:, nx:] @ schedule.gain(np.array([t]))[0]

    if not nodes[-1] > 0:
        return jump[:, :nx]
    return jump[:, :nx] @ product(held_flow(arc, nodes, None, closed_loop, kick)[0])


def _in_turn(maps: Sequence[Array]) -> Array:
    return reduce(lambda so_far, following: following @ so_far, maps)


def multipliers_of(matrix: Array) -> Multipliers:
    """The eigenvalues of a transition matrix, largest first."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.inf)
    # Over a short time the diagonal is near 1, which would keep LAPACK from balancing the rest.
    shift = float(abs(np.median(matrix.diagonal()) - 1) < 0.5)
    values = np.linalg.eigvals(matrix - shift * np.eye(len(matrix))) + shift
    return values[np.argsort(-np.abs(values), kind="stable")]


def _mean_growth(maps: Array) -> Array:
    """|eigenvalues| of the product of n maps, to the power 1 / n, largest first.

    The product itself would lose all but its largest. Orthogonal iteration makes it block
    triangular, with a block for each group of eigenvalues of like size.
    """
    size = maps.shape[1]
    if not np.isfinite(maps).all():
        return np.full(size, np.inf)
    maps, basis = maps / step_couplings(maps).ratios, np.eye(size)
    for _ in range(_SWEEPS):
        first, triangles = basis, []
        for each in maps:
            basis, triangle = np.linalg.qr(each @ basis)
            triangles.append(triangle)
    turn = first.T @ basis
    cuts = [k for k in range(size + 1) if np.abs(turn[k:, :k]).max(initial=0) < _DECOUPLED]
    growth = []
    for block in map(slice, cuts, cuts[1:]):
        total, logarithm = turn[block, block], 0.0
        for triangle in triangles:
            total = triangle[block, block] @ total
            largest = np.abs(total).max() or 1.0
            total, logarithm = total / largest, logarithm + np.log(largest)
        roots = np.abs(np.linalg.eigvals(total)) ** (1 / len(maps))
        growth.append(roots * np.exp(logarithm / len(maps)))
    return -np.sort(-np.concatenate(growth))
