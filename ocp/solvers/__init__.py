"""A sparse nonlinear program, and what solves it. Nothing here knows of modes or jumps."""

from ._ipopt import Ipopt as Ipopt, Progress as Progress, Solution as Solution
from ._program import Block as Block, Pattern as Pattern, Program as Program
from ._redundancy import implied_rows as implied_rows
from ._scaling import Scaled as Scaled, time_unit as time_unit
