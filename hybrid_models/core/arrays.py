"""The kinds of array that Saltus passes around. Time comes first, and no axis is squeezed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Multipliers = NDArray[np.inexact]  # eigenvalues, which may be real or complex
