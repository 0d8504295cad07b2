"""The explicit method's tableau, against SciPy's."""

import numpy as np
from scipy.integrate import DOP853

from hybrid_models.core.integrators import dop853_tableau


def test_coefficients_are_scipys():
    rows = [*DOP853.A[1:], DOP853.B, *DOP853.A_EXTRA, DOP853.E5, DOP853.E3, *DOP853.D]
    ours = dop853_tableau.STAGES + dop853_tableau.ERRORS + dop853_tableau.DENSE
    assert [list(np.trim_zeros(row, "b")) for row in rows] == ours
