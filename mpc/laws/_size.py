"""How large a linear MPC may be."""

from __future__ import annotations

from hybrid_models import ArgumentError

MOST_TABLE_BYTES = 2 * 1024**3
MOST_QP_ROWS = 4000


def refuse_too_large(horizon: int, rows: int, numbers: int) -> None:
    """``rows`` counts the inputs and constraints of a stage, and ``numbers`` all that is stored."""
    if 8 * numbers > MOST_TABLE_BYTES or horizon * rows > MOST_QP_ROWS:
        raise ArgumentError(
            f"horizon={horizon} needs {horizon * rows:,} constraint rows and "
            f"{8 * numbers / 1024**3:.1f} GiB; the limits are {MOST_QP_ROWS:,} and 2 GiB. Use a "
            "shorter horizon or a larger dt."
        )
