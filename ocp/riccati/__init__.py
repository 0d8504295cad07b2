"""The linear-quadratic regulator with jumps: sampled, continuous, infinite horizon."""

from ._jump_lqr import (
    JUMP_MAPS as JUMP_MAPS,
    MOST_STAGES as MOST_STAGES,
    checked_sample_time as checked_sample_time,
    jump_lqr,
    jump_matrices as jump_matrices,
)

__all__ = ["jump_lqr"]
