"""How the linear MPC finds its input.

With bounds on the inputs alone, one table serves every step (``_bounded_law``). Any other
constraint is kept on a prediction at the plant's own times (``_constrained_law``).
"""

from ._bounded_law import BoundedLaw as BoundedLaw
from ._constrained_law import (
    ACCEPTED as ACCEPTED,
    MOST_ROUNDS as MOST_ROUNDS,
    SETTLED as SETTLED,
    ConstrainedLaw as ConstrainedLaw,
)
from ._size import MOST_QP_ROWS as MOST_QP_ROWS
