"""A sparse nonlinear program, and what solves it. Nothing here knows of modes or jumps."""

from ._evaluation import Evaluation as Evaluation
from ._ipopt import Ipopt as Ipopt
from ._program import (
    Block as Block,
    Bounds as Bounds,
    Combinations as Combinations,
    Derivatives as Derivatives,
    Element as Element,
    Fidelity as Fidelity,
    Pattern as Pattern,
    Program as Program,
    Reuse as Reuse,
    row_bounds as row_bounds,
    row_numbers as row_numbers,
    row_sizes as row_sizes,
)
from ._redundancy import implied_rows as implied_rows
from ._scaling import Scaled as Scaled, Units as Units
from ._solution import (
    MOST_ITERATIONS as MOST_ITERATIONS,
    RELAXATION as RELAXATION,
    Options as Options,
    Progress as Progress,
    Solution as Solution,
    Start as Start,
)
from ._stages import stages_of as stages_of
from ._stagewise import VIOLATION_PER_ACCURACY as VIOLATION_PER_ACCURACY, Stagewise as Stagewise
