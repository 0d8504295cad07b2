"""The linear-quadratic regulator with jumps: sampled, continuous, infinite horizon."""

from ..stages import (
    JUMP_MAPS as JUMP_MAPS,
    MOST_STAGES as MOST_STAGES,
    checked_sample_time as checked_sample_time,
    jump_matrices as jump_matrices,
)
from ._jump_lqr import jump_lqr
from ._maps import solve_definite as solve_definite
from ._standstill import holding_schedule as holding_schedule

__all__ = ["jump_lqr"]
