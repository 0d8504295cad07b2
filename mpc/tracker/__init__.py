"""What all trackers share: the controller's members, switching, sampling, limits and the QP."""

from ._between import betweens as betweens
from ._constraints import (
    BREACH as BREACH,
    SHORT_OF as SHORT_OF,
    ModeConstraints as ModeConstraints,
    Watched as Watched,
)
from ._cuts import (
    BINDING as BINDING,
    CUT_BEYOND as CUT_BEYOND,
    DEEPER as DEEPER,
    DEPTH_LATER as DEPTH_LATER,
    DEPTH_NOW as DEPTH_NOW,
    LEAST_CUT as LEAST_CUT,
    MOST_PASSES as MOST_PASSES,
    MOST_SOFT_CUTS as MOST_SOFT_CUTS,
    Curves as Curves,
    Cutter as Cutter,
    most_cuts as most_cuts,
)
from ._feedforward import INSTANT as INSTANT
from ._giving_way import (
    ALONE as ALONE,
    BOUND as BOUND,
    FAINT as FAINT,
    HARD as HARD,
    HARD_ON_INPUTS as HARD_ON_INPUTS,
    NO_KIND as NO_KIND,
    RELAXED as RELAXED,
    SOFT as SOFT,
    Breach as Breach,
    LinearRows as LinearRows,
    row_units as row_units,
    tries as tries,
)
from ._limits import ModeLimits as ModeLimits
from ._peaks import AGREEMENT as AGREEMENT, POINTS as POINTS, SHARES as SHARES, SHARPER as SHARPER
from ._qp import (
    MOST_ITERATIONS as MOST_ITERATIONS,
    NEAR as NEAR,
    SLACK as SLACK,
    TOLERANCE as TOLERANCE,
    shortest as shortest,
    solve_qp as solve_qp,
)
from ._sampling import (
    Recollection as Recollection,
    Sample as Sample,
    column_count as column_count,
    input_columns as input_columns,
)
from ._switching import RULES as RULES, Place as Place
from ._tangents import (
    BENT as BENT,
    FAR_BEYOND as FAR_BEYOND,
    HALVINGS as HALVINGS,
    tangents as tangents,
)
from ._track import AFTER_THE_END as AFTER_THE_END, Track as Track, echo_time as echo_time
from ._tracker import Tracker, settings_of as settings_of

__all__ = ["Tracker"]
