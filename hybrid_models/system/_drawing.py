"""A drawing: polylines whose points are expressions, in the plane or in space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ..core.expressions import Expression, Formula
from ..errors import ArgumentError, ArgumentTypeError

Polylines: TypeAlias = Sequence[Sequence[Expression]]


class Drawing(NamedTuple):
    """Each of the ``lines`` has its points in turn, with ``dimensions`` entries each."""

    lines: Sequence[Formula]
    dimensions: int


def read_drawing(polylines: Polylines, of: str = "") -> Drawing:
    """``of`` ends the name that errors give it, as in `` of mode 'flight'``."""
    if hasattr(polylines, "mechanism"):
        raise ArgumentTypeError(f"The drawing{of} is a whole robot; give its .drawing.")
    try:
        counts = [len(line) for line in polylines]
    except Exception:  # CasADi raises a bare Exception when a symbol is unpacked
        raise ArgumentTypeError(
            f"The drawing{of} must be a list of polylines, each a list of points."
        ) from None
    lines = [Formula(line, f"A polyline in the drawing{of}") for line in polylines]
    for dimensions in (2, 3):
        if all(line.size == dimensions * count for line, count in zip(lines, counts)):
            return Drawing(lines, dimensions)
    raise ArgumentError(
        f"Each polyline in the drawing{of} must be a list of points, which are all "
        "(horizontal, vertical) or all (x, y, z)."
    )
