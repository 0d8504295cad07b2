"""The tracker that re-plans the coming phases with free event times."""

from ._nmpc import NMPC

__all__ = ["NMPC"]
