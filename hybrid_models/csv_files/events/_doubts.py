"""Steps that nothing explains, and like doubts put together."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from ..tables import Doubt
from ._course import QUIET, Course, Found, Suspicion

_STEP = 0.2  # of a state's size
_MOST_ALIKE, _MOST_LISTED = 3, 20
_NUMBER = re.compile(r"('[^' ][^']*')|-?\b\d[\d.e+-]*")  # but not within a quoted name


def unexplained_steps(course: Course, events: list[Found]) -> list[Suspicion]:
    """Where one row is far from the flow, and those around it are not."""
    event_rows = np.unique([event.row for event in events]).astype(np.intp)
    k = np.setdiff1d(np.flatnonzero(course.jolts > _STEP), event_rows)
    k, found = k[~course.is_smear(k, event_rows)], []
    k = k[np.diff(k, prepend=-QUIET) >= QUIET]
    for row, surprise in zip(k.tolist(), course.surprises(k)):
        state = int(np.argmax(np.abs(surprise)))
        step = surprise[state] * course.sizes[state]
        words = (
            f"{course.mode.state_names[state]} steps by {step:.3g} from "
            "the flow, and no jump explains it. Look for a glitch, for missing rows, or for an "
            "event that the model lacks."
        )
        found.append(Suspicion(row + 1 - QUIET, row + 1 + QUIET, words))
    return found


def grouped(doubts: list[Doubt]) -> list[Doubt]:
    """Many that differ only in their numbers become the first, with the lines of the others."""
    kinds = defaultdict(list)
    for doubt in sorted(doubts):
        kinds[_NUMBER.sub(r"\1", doubt.words)].append(doubt)
    kept = []
    for first, *others in kinds.values():
        if len(others) < _MOST_ALIKE:
            kept += [first, *others]
            continue
        lines = ", ".join(str(doubt.line) for doubt in others[:_MOST_LISTED])
        if (more := len(others) - _MOST_LISTED) > 0:
            lines += f" and {more:,} more, up to line {others[-1].line}"
        kept.append(Doubt(first.line, f"{first.words} Likewise on lines {lines}."))
    return kept
