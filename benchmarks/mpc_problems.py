"""The QPs that the linear MPC solves, in a form for its peers, and the race over them.

Stage k has the data (F, W, ū): z⁺ = F [z; v] with cost [z; v]ᵀ W [z; v], where v = u − ū. A peer
gets them as one parameter vector per stage, with the Riccati matrix as the last stage's.
"""

import time
from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

import mpc
from hybrid_models.core.arrays import Array
from ocp import Gains
from ocp.gains import gain_schedule
from tests.problems import juggle_gains, mean_input, walk_gains

from .timing import spread

STEPS, KICK_EVERY = 300, 25
Peer = Callable[[int, Array], tuple[Array, float]]  # stage, error -> input, solver seconds
Step = tuple[int, int, Array, Array]  # sample, arc, state, error


class Tracking:
    def __init__(self, gains: Gains, horizon: int, bound: float, kick: ArrayLike) -> None:
        self.gains, self.horizon, self.bound, self.kick = gains, horizon, bound, np.array(kick)
        (schedule,), mode = gain_schedule(gains).arcs, gains.reference.mode(0)
        self.nx, self.nu, stages = mode.nx, mode.nu, schedule.stages
        self.tracker = mpc.MPC(gains, horizon, [mode.u >= -bound, mode.u <= bound])
        order = np.arange(STEPS + horizon + 1) % len(stages)
        self.F = [stages.step(k) for k in order]
        self.nominal = np.array([mean_input(gains, t, 0) for t in schedule.times[:-1]])[order]
        upper = np.tril_indices(self.nx + self.nu)
        self.stage_data = [
            np.r_[F.ravel("F"), stages.weights[k][upper], u]
            for F, k, u in zip(self.F, order, self.nominal)
        ]
        self.final_data = [np.resize(schedule.P[k].ravel(), len(self.stage_data[0])) for k in order]

    def expressions(self, z: ca.SX, u: ca.SX, data: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The next error, the stage cost and the final cost."""
        nx, size = self.nx, self.nx + self.nu
        F, W = ca.reshape(data[: nx * size], nx, size), data[nx * size : -self.nu]
        both = ca.vertcat(z, u - data[-self.nu :])
        cost = sum(
            W[k] * both[i] * both[j] * (1 + (i != j))
            for k, (i, j) in enumerate(zip(*np.tril_indices(size)))
        )
        return F @ both, cost, ca.bilin(ca.reshape(data[: nx * nx], nx, nx), z, z)

    def scenario(self, active: bool) -> list[Step]:
        """Stage, arc, state and error at each step of a kicked run with a bound active, or none."""
        random, reference, steps = np.random.default_rng(0), self.gains.reference, []
        for k in range(STEPS):
            if k % KICK_EVERY == 0:
                z = (
                    self.kick
                    * random.choice([-1, 1], self.nx)
                    * random.uniform(0.5, 1.5, self.nx)
                    * (1 if active else 0.01)
                )
            self.tracker.reset(k / 100)
            x = reference.state(k / 100) + z
            v = self.tracker.step(k / 100, x) - self.nominal[k]
            if bool(self.tracker.report.active) == active:
                steps.append((k, self.tracker.arc, x, z))
            z = self.F[k] @ np.r_[z, v]
        return steps

    def race(self, name: str, peer: Peer, rounds: int) -> None:
        for active in (False, True):
            steps, ours, theirs, solver, gap = self.scenario(active), [], [], [], 0.0
            for _ in range(rounds):
                inputs = []
                for k, arc, x, _ in steps:
                    if arc != self.tracker.arc:
                        self.tracker.reset(k / 100, arc)
                    start = time.perf_counter()
                    inputs.append(self.tracker.step(k / 100, x))
                    ours.append(time.perf_counter() - start)
                for (k, _, _, z), u in zip(steps, inputs):
                    start = time.perf_counter()
                    answer, inside = peer(k, z)
                    theirs.append(time.perf_counter() - start)
                    solver.append(inside)
                    gap = max(gap, np.abs(answer - u).max())
            whole, alone = (np.median(times) / np.median(ours) for times in (theirs, solver))
            print(
                f"{self.nx, self.nu, self.horizon} {'active' if active else 'free':6} "
                f"{len(steps)} steps: Saltus {spread(ours)}, {name} {spread(theirs)}; "
                f"{whole:.1f}x ({alone:.1f}x its solver alone); inputs differ by {gap:.1e}"
            )


def problems() -> list[Tracking]:
    return [
        Tracking(juggle_gains(), 40, 4.0, [0.1, 0.03, 0.3, 0.3]),
        Tracking(walk_gains(), 50, 45.0, [0.05] * 5 + [0.3] * 5),
    ]
