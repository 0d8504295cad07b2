"""What closed contacts leave of a phase's freedom. Off them, its flow says nothing of any size."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.expressions import stack
from hybrid_models.mechanics import ContactModel

from ..transcription import BoundPhase, Motion, PhaseScales, Table

_STEPS = 6  # of Newton's method
_SAMPLES = np.array([0.11, 0.37, 0.58, 0.83])
_SHAKEN = 0.03  # of each size, to be off anything special about the guess
_ZERO = 1e-11  # of a condition's size
_PINNED = 1e-6  # of a move of one state alone: the contacts leave no more than this

_tables: WeakKeyDictionary[BoundPhase, Table] = WeakKeyDictionary()


def on_the_contacts(phase: BoundPhase, points: Array) -> Array:
    """These arguments, each with its state moved onto the phase's contacts if that can be done."""
    if (table := _projection(phase)) is None:
        return points
    moved = points.copy()
    for _ in range(_STEPS):
        moved[:, phase.of_x] = table(moved)[:, table.parts[0]]
    return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, points)


def movable(phase: BoundPhase, points: Array) -> Mask:
    """Which states and integrals the contacts let move, at any of these points on them."""
    found = np.ones(len(phase.state_names), dtype=bool)
    if (table := _projection(phase)) is not None:
        found[phase.of_x] = np.tile(~(table(points)[:, table.parts[1]] < _PINNED).all(axis=0), 2)
    return found


def implied_conditions(phase: BoundPhase, guess: Motion, scales: PhaseScales) -> frozenset[int]:
    """The path conditions that are zero all over the contacts, as a stance foot's height is."""
    if _projection(phase) is None:
        return frozenset()
    points, signals = guess.arguments(phase.number, _SAMPLES), slice(0, phase.of_rates.stop)
    sizes, shape = scales.arguments[signals], points[:, signals].shape
    points[:, signals] += _SHAKEN * sizes * np.sin(2.7 * np.arange(np.prod(shape))).reshape(shape)
    points[:, phase.of_duration :] *= 1 + _SHAKEN * (scales.arguments[phase.of_duration :] > 0)
    with np.errstate(all="ignore"):
        values = phase.along(on_the_contacts(phase, points))[:, phase.along.parts[2]]
    return frozenset(np.flatnonzero((np.abs(values) <= _ZERO * scales.path).all(axis=0)).tolist())


def before_impact(
    phase: BoundPhase, point: tuple[float, Array, Array, Array], seconds: float
) -> list[Array]:
    """A last state for a guess that stands still at (t, x, u, p), if it ends in an impact: with the
    speed of a fall. An impact of no size leaves open how contacts share it."""
    if phase.ending.planned is None or not phase.ending.planned.impact:
        return []
    x, flow = point[1], phase.model.ode.flow(*point)[0]
    gained = np.where(np.arange(len(x)) < len(x) // 2, 0.0, flow * seconds / 2)
    return [x + gained] if np.isfinite(gained).all() else []


def _projection(phase: BoundPhase) -> Table | None:
    """One step towards the contacts, and the share of each rate's own change that it keeps."""
    model = phase.model
    if not isinstance(model, ContactModel) or not model.held.numel():
        return None
    if phase not in _tables:
        x = phase.timed(model.catalogue.formulas.projection(model.pattern))
        n = phase.mode.nx // 2
        kept = ca.fabs(ca.densify(ca.diag(ca.jacobian(x[n:], model.x[n:]))))
        _tables[phase] = Table(phase.arguments, stack([x]), kept)
    return _tables[phase]
