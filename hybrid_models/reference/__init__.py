"""A trajectory to track, and the extended arcs that other modules read it through."""

from ._arc_sequence import BEFORE_EVENT as BEFORE_EVENT
from ._brief_arcs import instant_between as instant_between
from ._ends import series_at_end as series_at_end
from ._extended_arc import ExtendedArc as ExtendedArc, Placed as Placed
from ._motion_sizes import Sizes as Sizes, motion_sizes as motion_sizes
from ._periodicity import NotPeriodic as NotPeriodic, advances_per_period as advances_per_period
from ._reference import (
    Reference,
    as_reference as as_reference,
    extended_arcs as extended_arcs,
    stored_reference as stored_reference,
)
from ._standstill import idle_inputs as idle_inputs

__all__ = ["Reference"]
