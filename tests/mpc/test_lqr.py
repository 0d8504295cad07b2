"""The LQR as continuous feedback."""

import numpy as np
import pytest

import mpc
from tests.cases import close
from tests.problems import juggle, juggle_gains


def test_continuous_feedback_has_no_side_effects():
    tracker = mpc.LQR(juggle_gains(None), switching="nearest")
    before = tracker.memory
    close(tracker.step(0.79, juggle().state(0.79, arc=1)), juggle().input(0.79, arc=1), 1e-12)
    assert tracker.memory == before and tracker.report is None


@pytest.mark.parametrize("switching", ["clock", "nearest"])
def test_continuous_fading_goes_by_the_nominal_events(switching):
    gains, z = juggle_gains(None), np.array([0, 0, 0.3, 0.3])
    tracker = mpc.LQR(gains, switching=switching, fade=0.01)
    for t, share in ((1.2, 1), (0.805, 0.5), (0.798, 0.2)):
        close(
            tracker.step(t, juggle().state(t) + z), juggle().input(t) - share * gains.K(t) @ z, 1e-9
        )
