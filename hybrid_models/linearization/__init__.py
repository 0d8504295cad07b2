"""The linear model with jumps about a reference: A, B and the saltation matrices."""

from ..groups import JumpLinearization as JumpLinearization, linearize_jump as linearize_jump
from ._linearization import Linearization, linearize
from ._saltation import linearize_events as linearize_events
from ._switches import (
    left_out_of_plan as left_out_of_plan,
    warn_if_left_out as warn_if_left_out,
    warn_of_faults as warn_of_faults,
)

__all__ = ["Linearization", "linearize"]
