"""A sparse nonlinear program, and what solves it. Nothing here knows of modes or jumps."""

from ._ipopt import Ipopt as Ipopt, Options as Options, Progress as Progress, Solution as Solution
from ._program import (
    Block as Block,
    Bounds as Bounds,
    Evaluation as Evaluation,
    Pattern as Pattern,
    Program as Program,
    Reuse as Reuse,
    row_bounds as row_bounds,
    row_numbers as row_numbers,
)
from ._redundancy import implied_rows as implied_rows
from ._scaling import Scaled as Scaled, time_unit as time_unit
