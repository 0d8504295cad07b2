"""What a user declares, and the bound model that other modules read it through."""

from ._bound_model import BoundModel as BoundModel, JumpModel as JumpModel, ModeModel as ModeModel
from ._declaration import (
    Declaration as Declaration,
    ImmutableError as ImmutableError,
    as_name as as_name,
    formulas_of as formulas_of,
)
from ._drawing import Drawing as Drawing, Polylines as Polylines, read_drawing as read_drawing
from ._guard_blocks import (
    GuardBlock as GuardBlock,
    JoinedKernels as JoinedKernels,
    SearchedBlock as SearchedBlock,
)
from ._guard_kernels import GuardKernels as GuardKernels
from ._jump import Jump, JumpFormulas as JumpFormulas, is_commanded as is_commanded
from ._matching import (
    Unmatched as Unmatched,
    Wiring as Wiring,
    carried_states as carried_states,
    held_input as held_input,
    match as match,
    picks as picks,
    wire as wire,
    wire_inputs as wire_inputs,
    wire_states as wire_states,
)
from ._mode import Listed as Listed, Listing as Listing, Mode, as_input as as_input
from ._system import (
    HybridSystem,
    ParameterValues as ParameterValues,
    bound_model as bound_model,
    parameter_entries as parameter_entries,
)

__all__ = ["HybridSystem", "Jump", "Mode"]
