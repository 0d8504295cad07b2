"""One run of the solver on a problem, and the steps that lead from it to a better one."""

from ._attempts import (
    FEASIBLE as FEASIBLE,
    NEGLIGIBLE as NEGLIGIBLE,
    RETRY as RETRY,
    Attempt as Attempt,
    Attempts as Attempts,
    Request as Request,
    solver_error as solver_error,
)
from ._built import Built as Built
from ._minimum_principle import missed_switches as missed_switches
from ._rescaling import (
    has_other_sizes as has_other_sizes,
    holds_in_own_sizes as holds_in_own_sizes,
    is_misled as is_misled,
    own_scales as own_scales,
    well_scaled as well_scaled,
    with_guards_sized_at_events as with_guards_sized_at_events,
)
from ._second_opinions import (
    on_the_side_of_the_guess as on_the_side_of_the_guess,
    with_a_direct_way_tried as with_a_direct_way_tried,
    with_caught_inputs_freed as with_caught_inputs_freed,
    with_soft_events_tried_firm as with_soft_events_tried_firm,
)
from ._short_phases import (
    first_floor as first_floor,
    with_a_collapsed_plan_tried_longer as with_a_collapsed_plan_tried_longer,
    with_short_phases_tried_longer as with_short_phases_tried_longer,
    without_floors as without_floors,
)
from ._unwinding import sweeps as sweeps, unwound as unwound
