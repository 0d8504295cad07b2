"""A sparse nonlinear program, and what solves it. Nothing here knows of modes or jumps."""

from ._ipopt import (
    MOST_ITERATIONS as MOST_ITERATIONS,
    RELAXATION as RELAXATION,
    Ipopt as Ipopt,
    Options as Options,
    Progress as Progress,
    Solution as Solution,
    Start as Start,
)
from ._program import (
    Block as Block,
    Bounds as Bounds,
    Combinations as Combinations,
    Evaluation as Evaluation,
    Pattern as Pattern,
    Program as Program,
    Reuse as Reuse,
    row_bounds as row_bounds,
    row_numbers as row_numbers,
    row_sizes as row_sizes,
)
from ._redundancy import implied_rows as implied_rows
from ._scaling import Scaled as Scaled, Units as Units
