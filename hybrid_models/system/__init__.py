"""What a user declares, and the bound model that the rest of Saltus reads it through."""

from ._bound_model import JumpModel as JumpModel, ModeModel as ModeModel
from ._system import (
    HybridSystem,
    ImmutableError as ImmutableError,
    Jump,
    Mode,
    carried_states as carried_states,
)

__all__ = ["HybridSystem", "Jump", "Mode"]
