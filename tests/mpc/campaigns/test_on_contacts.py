"""A campaign on a plant that visits modes which its reference never does."""

import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.hybrid_models.contacts.scenes import block, modes, x

pytestmark = pytest.mark.slow


def tracker():
    """It should land a block flat and hold it, and may not push past x = 0."""
    system = block(0.3, 0.05, 0.4)
    reference = hm.Reference(hm.simulate(system, [0, 0.2, 0, 0, 0, 0], (0, 0.6)))
    gains = ocp.jump_lqr(reference, Q=[100] * 3 + [1] * 3, R=0.1, dt=0.01)
    u = system.mode("free").u
    return mpc.MPC(gains, 10, [u <= 0.5, u >= -0.5, x <= 1e-3])


def test_trials_slip_and_recover_and_a_checkpoint_knows_a_fresh_system(tmp_path):
    errors = {"y": 0.02, "tilt": 0.03, "vx": 0.3}
    scenario = mpc.Scenario((0, 0.6), initial_error=errors, push={"y": 0.01}, tolerance=0.1)
    path = tmp_path / "trials.jsonl"
    first = mpc.campaign(tracker(), scenario, 4, workers=1, checkpoint=path)
    assert [trial.outcome for trial in first.trials] == ["recovered"] * 4
    runs = [first.replay(trial.seed) for trial in first.trials]
    assert any(":" in mode for run in runs for mode in modes(run))
    passed = [
        max(run.state(np.r_[np.linspace(0, 0.6, 601), run.event_times])[:, 0].max() - 1e-3, 0)
        for run in runs
    ]
    assert [trial.worst_violation for trial in first.trials] == pytest.approx(passed, abs=1e-5)
    more = mpc.campaign(tracker(), scenario, 6, workers=2, checkpoint=path)
    assert [trial.cost for trial in more.trials[:4]] == [trial.cost for trial in first.trials]
    assert [trial.outcome for trial in more.trials] == ["recovered"] * 6
