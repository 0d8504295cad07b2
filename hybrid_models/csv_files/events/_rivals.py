"""Of jumps that would explain the same rows in the same way, the one that does it best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ._course import Found

_ALIKE = 0.4  # the cosine between two effects; walls at right angles can be hit at once
_MOST_RIVALS = 3


class Claim(NamedTuple):
    event: Found
    flaw: float  # of two claims to the same rows, the lesser wins
    reach: int  # how many rows away another claim could be to the same event
    effect: Array  # on each state


def without_rivals(claims: list[Claim]) -> list[Found]:
    kept: list[Claim] = []
    for claim in sorted(claims, key=lambda claim: claim.event.time):
        recent = range(max(len(kept) - _MOST_RIVALS, 0), len(kept))
        rivals = [k for k in recent if _compete(kept[k], claim)]
        standing = (not claim.event.exact, claim.flaw)
        if all(standing < (not kept[k].event.exact, kept[k].flaw) for k in rivals):
            for k in reversed(rivals):
                del kept[k]
            kept.append(claim)
    return [claim.event for claim in kept]


def _compete(first: Claim, second: Claim) -> bool:
    a, b = first.event, second.event
    if b.row - a.row > max(first.reach, second.reach):
        return False
    if a.jump is b.jump or a.target is not b.target or a.doubt or b.doubt:
        return True
    lengths = np.linalg.norm(first.effect) * np.linalg.norm(second.effect)
    return bool(abs(first.effect @ second.effect) > _ALIKE * lengths)
