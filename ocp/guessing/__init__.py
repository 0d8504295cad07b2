"""What is assumed before the first solve: a motion, its durations, and the size of each signal."""

from ._confinement import implied_conditions as implied_conditions
from ._guess import (
    Guess as Guess,
    blank_guess as blank_guess,
    initial_guess as initial_guess,
    standing_still as standing_still,
)
from ._sizing import find_scales as find_scales, stated_sizes as stated_sizes
