"""A motion of a hybrid system: smooth arcs and the events between them."""

from ._parts import Arc, Bookmark as Bookmark, Event, Provenance as Provenance, dense as dense
from ._sampling import (
    PHASE_DURATION as PHASE_DURATION,
    PHASE_TIME as PHASE_TIME,
    Reader as Reader,
    evaluator as evaluator,
    gather_by_arc as gather_by_arc,
)
from ._trajectory import (
    Trajectory,
    as_trajectory as as_trajectory,
    packed_trajectory as packed_trajectory,
    provenance_of as provenance_of,
)

__all__ = ["Arc", "Event", "Trajectory"]
