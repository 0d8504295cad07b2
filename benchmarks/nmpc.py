"""The nonlinear MPC's step in closed loop, from large errors."""

import time

import numpy as np

import hybrid_models as hm
import mpc
from hybrid_models.core.arrays import Array
from tests.problems import BOUNDS, OFFSETS, biped, cone, juggle_gains, walk_gains

from .timing import spread, versions


class Timed(mpc.NMPC):
    times: list[float]

    def step(self, t: float, x: Array) -> Array:
        start = time.perf_counter()
        u = super().step(t, x)
        self.times.append(time.perf_counter() - start)
        return u


def measure(name: str, tracker: Timed, span: tuple[float, float], errors: Array) -> None:
    reference, random, tracker.times = tracker.reference, np.random.default_rng(0), []
    for _ in range(10):
        x0 = reference.state(span[0]) + errors * random.uniform(-1, 1, len(errors))
        hm.simulate(reference.system, x0, span, tracker)
    print(f"{name}: {spread(tracker.times)} over {len(tracker.times)} steps")


if __name__ == "__main__":
    versions("daqp")
    measure("juggler", Timed(juggle_gains(), constraints=BOUNDS), (0.4, 2.8), 2 * OFFSETS)
    limits = [biped()["u"] >= -150, biped()["u"] <= 150, *cone(biped()["ground_force"])]
    pushes = np.repeat([0.01, 0.1], 5)
    measure(
        "five-link with a friction cone",
        Timed(walk_gains(), constraints=limits),
        (0.1, 2.2),
        pushes,
    )
