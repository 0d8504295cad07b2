"""The error of a tracker that has no input to give."""

from __future__ import annotations

from hybrid_models import HybridError


class TrackingError(HybridError, RuntimeError):
    """The plant is in a mode that the reference never visits, or a constraint's function fails."""
