"""A trajectory to track, and the extended arcs that the rest of Saltus reads it through."""

from ._periodicity import advances_per_period as advances_per_period
from ._reference import Placed as Placed, Reference

__all__ = ["Reference"]
