"""Recovery rates of the three trackers and of three simpler designs, on the same seeded trials."""

import numpy as np
from casadi import SX
from numpy.typing import ArrayLike

import hybrid_models as hm
import mpc
import ocp
from tests.problems import BOUNDS, OFFSETS, biped, juggle, walk_gains

from .timing import versions


def contestants(
    reference: hm.Reference, bounds: list[SX], Q: ArrayLike, R: ArrayLike
) -> dict[str, mpc.Tracker]:
    gains = ocp.jump_lqr(reference, Q, R, dt=0.01)
    frozen = ocp.jump_lqr(hm.Reference(reference.trajectory, True, extension=0), Q, R, dt=0.01)
    return {
        "LQR": mpc.LQR(gains, bounds),
        "MPC": mpc.MPC(gains, constraints=bounds),
        "NMPC": mpc.NMPC(gains, constraints=bounds),
        "LQR, switched by the clock": mpc.LQR(gains, bounds, switching="clock"),
        "LQR, reset Jacobian": mpc.LQR(
            ocp.jump_lqr(reference, Q, R, dt=0.01, jump_map="reset"), bounds
        ),
        "LQR, frozen reference": mpc.LQR(frozen, bounds),
    }


def recoveries(seed: int) -> None:
    trackers = contestants(juggle(), BOUNDS, [10, 10, 1, 1], 0.1)
    for scale in (1, 2, 3):
        print(f"Juggler, s = {scale}, seeds from {seed}")
        print(
            mpc.campaign(
                trackers, mpc.Scenario((0.4, 8.4), initial_error=scale * OFFSETS), seed=seed
            ),
            flush=True,
        )
    torque = biped()["u"]
    trackers = contestants(
        walk_gains().reference, [torque >= -150, torque <= 150], [100] * 5 + [10] * 5, 0.01
    )
    for push in (0.3, 0.6):
        scenario = mpc.Scenario(
            (0.0, 7.35),
            push=np.repeat([0, push], 5),
            push_time=(0.7, 1.4),
            parameters={"torso_mass": (18, 22)},
            tolerance=np.repeat([0.1, 0.5], 5),
            falls_when=biped()["hip"][1] <= 0.5,
        )
        print(f"Five-link, pushes of up to {push} rad/s, seeds from {seed}")
        print(mpc.campaign(trackers, scenario, seed=seed), flush=True)


if __name__ == "__main__":
    versions()
    for first_seed in (0, 1000):
        recoveries(first_seed)
