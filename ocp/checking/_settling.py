"""The ends of the phases made to fit exactly, which the solver only does to its tolerance.

The simulator tells a state on a guard from one in front of it by the last digits. So each event is
put on its guard, and the next phase begins with what the reset gives there.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from hybrid_models import Event, HybridSystem
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.mechanics import fitted_state
from hybrid_models.system import JumpModel, bound_model

from ..transcription import BoundPhase, Scales, Transcription

_MOST_MOVED = 1e-6  # of a state's size
_MOST_DRIFT = 0.1  # likewise
_NEWTON_STEPS = 4
_DEPENDENT = 1e-9  # a singular value of rows of unit length


def settled(
    transcription: Transcription, system: HybridSystem, w: Array, scales: Scales, converged: bool
) -> tuple[Array, list[Event]]:
    """A copy of w, and its events. Unless it has ``converged``, only the times change."""
    problem, layout, p = transcription.problem, transcription.layout, bound_model(system).p
    w, events, bounds = w.copy(), [], transcription.bounds
    for phase, slots, sizes in zip(problem.phases, layout.slots, scales.phases):
        if transcription.is_free[slots.end]:
            w[slots.end] = w[slots.start] + max(w[slots.duration], 0.0)
        elif transcription.is_free[slots.duration]:
            w[slots.duration] = w[slots.end] - w[slots.start]
        w[slots.duration] = max(w[slots.duration], 0.0)
        last, jump, u = slots.x[-1, : phase.mode.nx], phase.until, w[slots.last_input]
        if converged and jump is not None and not phase.timed_event:
            value, rate, _ = jump.read_guard(problem.t0 + w[slots.end], w[last], u, p)
            slopes = sizes.end_slopes[0]
            if abs(value) < _MOST_MOVED * np.linalg.norm(slopes):
                w[last] -= value * slopes / (slopes @ slopes) * sizes.arguments[: len(last)]
            elif (
                transcription.is_free[slots.end]
                and abs(value) < _MOST_MOVED * -rate * sizes.duration
            ):
                w[[slots.duration, slots.end]] -= min(value / rate, w[slots.duration])
        t = float(problem.t0 + w[slots.end])
        if converged and phase.on_contacts:
            w[last] = _on_the_contacts(phase, (t, w[last], u, p), sizes.arguments[: len(last)])
        jump = _variant(phase, (t, w[last], u, p))
        after = w[last] if jump is None else jump.apply(t, w[last], u, p)[0]
        if jump is not None:
            events.append(Event(t, jump.jump, w[last], after, u, phase.timed_event))
        if converged and (following := problem.following(phase)) is not None:
            joined = np.array(range(len(after)) if following.number else problem.closure, dtype=int)
            first = layout.slots[following.number].x[0, joined]
            w[first] = np.where(bounds.low[first] < bounds.high[first], after[joined], w[first])
    first = layout.slots[0].x[0, : (phase := problem.phases[0]).mode.nx]
    if converged and phase.on_contacts and (bounds.low[first] < bounds.high[first]).all():
        # Conditions that tie a free start to a phase's end hand on that end's drift.
        w[first] = fitted_state(system, phase.mode, problem.t0, w[first])
    transcription.combinations.fill(w)
    return w, events


def _variant(phase: BoundPhase, point: tuple[float, Array, Array, Array]) -> JumpModel | None:
    """The phase's jump; of a bounce, the one that sticks or slides as the state calls for."""
    for slip, variant in phase.ending.planned.variants if phase.ending.planned else ():
        if phase.model.native(slip)(*point)[0].item() > 0:
            return variant.jump
    return phase.until


_kernels: WeakKeyDictionary[BoundPhase, Native] = WeakKeyDictionary()


def _on_the_contacts(
    phase: BoundPhase, point: tuple[float, Array, Array, Array], sizes: Array
) -> Array:
    """The last state on the closed contacts, which the solver's steps drift off, and on every
    guard of its event. How far that is counts as an error of the last interval."""
    model, (t, x, u, p) = phase.model, point
    if phase not in _kernels:
        falling = phase.ending.planned.falling if phase.ending.planned else []
        rows = stack([model.held, *(trigger.guard for trigger in falling)])
        _kernels[phase] = model.native(rows, ca.vec(ca.densify(ca.jacobian(rows, model.x)).T))
    for _ in range(_NEWTON_STEPS):
        values, slopes = _kernels[phase](t, x, u, p)
        slopes = slopes.reshape(len(values), len(x)) * sizes
        lengths = np.linalg.norm(slopes, axis=1)
        if not (np.isfinite(values + lengths).all() and (kept := lengths > 0).any()):
            break
        slopes, values = slopes[kept] / lengths[kept, None], values[kept] / lengths[kept]
        x = x - sizes * np.linalg.lstsq(slopes, values, rcond=_DEPENDENT)[0]
    return x if (np.abs(x - point[1]) < _MOST_DRIFT * sizes).all() else point[1]
