"""How a path moves at its ends."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..core.polynomials import POWERS, PolynomialPath

_SLIVER = 1e-9  # of a path's duration; the derivatives of a shorter piece are mostly rounding


def series_at_end(path: PolynomialPath, last: bool) -> Array:
    """The value and two time derivatives, as rows, at the path's first or last time."""
    least = max(_SLIVER * (path.end - path.start), 256 * math.ulp(path.end))
    wide = np.flatnonzero(np.diff(path.times) > least)
    if not len(wide):
        return path.derivatives(last) * (POWERS[:3, None] == 0)
    index = wide[-1 if last else 0]
    return PolynomialPath(path.times[index : index + 2], path.pieces[[index]]).derivatives(last)
