"""What is assumed before the first solve: the same in any units, and near the closed forms."""

import numpy as np
import pytest

from ocp.guessing import find_scales, initial_guess
from ocp.transcription import Formulation
from tests import unguided
from tests.cases import close
from tests.ocp.problem.other_units import OtherUnits
from tests.problems import one_mode, within
from tests.unguided import u, v, x

# tanh(u) and (x − 1)² are no powers, and at zero their signals have no magnitude to count from.
BETWEEN_RUNGS = [unguided.saturating_drive, unguided.target_in_the_cost]


def estimates(problem):
    """The duration, and the sizes of the states and inputs."""
    statement, x0 = problem.__getstate__()
    bound = Formulation(statement)
    guess = initial_guess(bound, None, None, x0, np.zeros(0))
    phase, sizes = bound.phases[0], find_scales(bound, guess, x0).phases[0].arguments
    return np.r_[guess.durations, sizes[phase.of_x], sizes[phase.of_u]]


@pytest.mark.parametrize("build", unguided.ALL)
def test_the_same_in_random_units(build):
    mode, expected = build(20).system.modes[0], estimates(build(20))
    for seed in range(3):
        units = OtherUnits(build(20), seed)
        factors = np.r_[units.per_second, units.of([*mode.state_names, *mode.input_names])]
        ratios = estimates(units.problem) / factors / expected
        if build in BETWEEN_RUNGS:
            assert (ratios > 0.2).all() and (ratios < 5).all()
        else:
            close(ratios, np.ones(len(ratios)), 1e-2)


@pytest.mark.parametrize(
    ("limits", "time"),
    [
        (within(u, 2), 10),  # u T² / 2 = 100
        (within(v, 0.5), 400),  # with u = 0.5 / T
        ([*within(v, 0.5), *within(u, 1e3)], 400),
        ([v >= -1e-3, *within(u, 2)], 10),  # a limit on the way back is no budget
    ],
)
def test_the_time_that_the_limits_allow(limits, time):
    ends = {"x0": [0, 0], "final": [x == 100], "constraints": limits}
    close(estimates(one_mode([x, v], [v, u], [u], cost=1, **ends))[0], time, rtol=1e-2)
