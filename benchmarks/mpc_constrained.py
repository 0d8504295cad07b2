"""The linear MPC's step with constraints on the state, with and without a compiler."""

import os
import time

import numpy as np
from casadi import SX
from numpy.typing import ArrayLike

import hybrid_models as hm
import mpc
import ocp
from hybrid_models.core.arrays import Array
from tests.problems import BOUNDS, biped, cone, juggle_gains, walk_gains, within, zp

from .timing import spread, versions


class Timed(mpc.MPC):
    """Keeps the times of the steps with no constraint active, and of the others."""

    times: tuple[list[float], list[float]]

    def step(self, t: float, x: Array) -> Array:
        start = time.perf_counter()
        u = super().step(t, x)
        seconds = time.perf_counter() - start
        assert self.report is not None
        self.times[bool(self.report.active)].append(seconds)
        return u


def measure(name: str, gains: ocp.Gains, horizon: int, limits: list[SX], error: ArrayLike) -> None:
    trackers, reference = {}, gains.reference
    for policy in ("auto", "never"):
        os.environ["SALTUS_COMPILE"] = policy
        trackers[policy] = Timed(gains, horizon, limits)
        trackers[policy].times = [], []
    for tracker in [*trackers.values()] * 3:
        hm.simulate(reference.system, reference.state(0.1) + error, (0.1, 2.5), tracker)
    for policy, tracker in trackers.items():
        free, active = map(spread, tracker.times)
        print(f"{name}, SALTUS_COMPILE={policy}: free {free}; active {active}")


if __name__ == "__main__":
    versions("daqp")
    measure(
        "juggler with a stroke", juggle_gains(), 80, BOUNDS + within(zp, 0.06), [0.3, 0, 0.3, 0]
    )
    narrow = [side.dep(0) <= side.dep(1) / 3 for side in cone(biped()["ground_force"])]
    push = np.r_[np.zeros(5), -0.2, -0.2, 0, 0, 0]
    measure(
        "five-link with a friction cone", walk_gains(), 30, within(biped()["u"], 150) + narrow, push
    )
