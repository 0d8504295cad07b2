"""Keep the estimate on the right side of a guard that things bounce off, and let it settle there.

Noise works against both. A correction can put the estimate behind the guard, where no jump fires.
And once the hops are lower than the noise, corrections feed them for ever.
"""

from __future__ import annotations

import numpy as np

from hybrid_models import Jump
from hybrid_models.core.arrays import Array
from hybrid_models.core.scales import RESOLUTION
from hybrid_models.system import JumpModel

from ._covariance import ROUNDING, conditioned, deviations, spread
from ._estimate import DOUBT, Estimate, Gap
from ._sensor import Sensor

FAINT_IN_A_ROW = 2  # bounces lost in doubt, after which they count as dying out
_MOST_NEWTON_STEPS = 20


def is_floor(now: Estimate, jump: JumpModel) -> bool:
    """Whether the jump has a rest mode, or its reset turns the state back from a guard."""
    if jump.jump.rest is not None:
        return True
    if jump.jump.target is not now.mode:
        return False
    gap, after = now.gap(jump), now._replace(x=jump.apply(*now.point)[0])
    return not np.array_equal(after.x, now.x) and any(
        abs(other.value) <= 2 * abs(gap.value) and other.rate * gap.rate <= 0
        for other in map(after.gap, now.model.jumps)
    )


def is_bouncing(now: Estimate, jump: Jump) -> bool:
    """Whether the last event was of this jump, or of one that settles in the same mode."""
    last = now.last.jump
    return last is not None and (last is jump or (jump.rest is last.rest and jump.rest is not None))


def is_sunk(now: Estimate, jump: JumpModel) -> bool:
    """Whether the estimate is behind a guard that it can rest on, by no more than its doubt."""
    if jump.jump.rest is None:
        return False
    gap = now.gap(jump)
    return gap.enabled and 0 < -gap.value < DOUBT * spread(now.P, gap.gradients[0])


def least_change(now: Estimate, gradients: Array, changes: Array) -> Array:
    """The δx with ``gradients`` δx = ``changes`` that moves each state least, for its doubt."""
    sizes = deviations(now.P) + RESOLUTION * np.abs(now.x)
    return conditioned(np.diag(sizes**2), gradients, changes, 0.0)[0]


def moved_onto(now: Estimate, jump: JumpModel, still: bool = False) -> Estimate:
    """With the guard at zero and, if ``still``, its rate too."""
    rows = 1 + still
    for _ in range(_MOST_NEWTON_STEPS):
        gap = now.gap(jump)
        misses = -np.array([gap.value, gap.rate])[:rows]
        x = now.x + least_change(now, gap.gradients[:rows], misses)
        x[np.abs(x) < ROUNDING * np.abs(now.x)] = 0.0  # a guard at zero has no rounding to hide in
        if np.array_equal(x, now.x):
            break
        now = now._replace(x=x)
    return now


def unfed(corrected: Estimate, jump: JumpModel, before: Gap) -> Estimate:
    """While bounces die out, a correction that cannot be told from rest must not raise the hop.
    It then leaves the guard and its rate as they were ``before``."""
    if corrected.last.faint < FAINT_IN_A_ROW or not is_bouncing(corrected, jump.jump):
        return corrected
    gap, P = corrected.gap(jump), corrected.P
    now = np.array([gap.value, gap.rate])
    like_rest = all(abs(v) < DOUBT * spread(P, row) for v, row in zip(now, gap.gradients))
    if not (like_rest and gap.enabled and (gap.apex > before.apex or gap.value < 0)):
        return corrected
    back = np.array([before.value, before.rate]) - now
    return corrected._replace(x=corrected.x + conditioned(P, gap.gradients, back, 0.0)[0])


def is_from_other_side(now: Estimate, sensor: Sensor, y: Array) -> bool:
    """Whether, in bounces too faint to time, ``y`` clearly fits the state after a reset better."""
    if not (now.last.faint or now.last.unreported):
        return False
    others = [
        jump.apply(*now.point)[0]
        for jump in now.model.jumps
        if jump.jump.target is now.mode and is_bouncing(now, jump.jump)
    ]
    own, *misses = (np.linalg.norm(sensor.compare(y, now.t, x, now.u)[1]) for x in [now.x, *others])
    return any(own > DOUBT * (miss + DOUBT) for miss in misses)


def chatters(now: Estimate, jump: JumpModel) -> bool:
    """Whether the last event has left the estimate falling through this guard, towards rest."""
    if jump.jump.rest is None or not is_bouncing(now, jump.jump):
        return False
    gap = now.gap(jump)
    fall = gap.rate * (now.t - now.last.time)
    return gap.enabled and gap.rate < 0 and abs(gap.value - fall) <= abs(fall) / 4 < np.inf


def is_unreported(start: Estimate, end: Estimate, jump: JumpModel) -> bool:
    """Whether a contact sensor has missed a bounce, going by a prediction that ignored guards:
    it ends deeper behind the guard than the hop was high, or the hop is lost in doubt."""
    bouncing = is_bouncing(start, jump.jump)
    if not (bouncing or jump.jump.rest is not None):
        return False
    gap = end.gap(jump)
    if not (gap.enabled and gap.value < 0 and gap.rate < 0 and is_floor(end, jump)):
        return False
    first = start.gap(jump)
    if not (bouncing or first.value >= 0 or 0 <= first.apex < np.inf or is_sunk(start, jump)):
        return False  # it was never in front of this guard
    height = min(first.apex, gap.apex)
    return height < max(-gap.value, DOUBT * spread(end.P, gap.gradients[0]))
