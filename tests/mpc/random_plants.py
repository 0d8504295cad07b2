"""Random linear plants with a jump, each with a plan, in any units and on any clock.

The last state is a progress that the others push on, and the guard is where it reaches a level. The
reset is random, apart from a constant that makes the plan periodic or lets it come to rest.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import expm

import hybrid_models as hm
import mpc
import ocp

ENDINGS = ("periodic", "at rest", "in motion")
KINDS = (mpc.LQR, mpc.MPC, mpc.NMPC)
NODES = 6  # intervals of held input on each arc


class Units(NamedTuple):
    """A state is ``origin + states · x`` and a time ``start + second · t``."""

    states: np.ndarray
    inputs: np.ndarray
    origin: np.ndarray
    second: float = 1.0
    start: float = 0.0
    cost: float = 1.0


class Held:
    """A controller that applies a list of inputs, one to each sample."""

    def __init__(self, inputs, dt):
        self.inputs, self.dt = inputs, dt

    def reset(self, t, arc=None):
        self.start = t

    def step(self, t, x):
        return self.inputs[min(int((t - self.start) / self.dt + 1e-3), len(self.inputs) - 1)]

    def on_jump(self, t, name):
        pass


class RandomPlant:
    def __init__(self, seed, ending):
        self.random = random = np.random.default_rng(seed)
        self.ending, self.nx, self.nu = ending, random.integers(2, 5), random.integers(1, 3)
        nx, nu = self.nx, self.nu
        self.width, self.dt = random.uniform(0.08, 0.12), random.uniform(0.02, 0.04)
        self.x0, self.inputs = random.normal(size=nx), 0.5 * random.normal(size=(2 * NODES, nu))
        self.flows = [self._flow() for _ in range(2)]
        self.flows[0][-1] *= 0.05
        self.flows[0][-1, -1] = 1.0
        before = self._after(0, self.x0, self.inputs[:NODES])
        self.level, self.reset = before[-1], np.eye(nx) + 0.3 * random.normal(size=(nx, nx))
        after = self.x0 if ending == "periodic" else random.normal(size=nx)
        self.kick = after - self.reset @ before
        if ending == "at rest":  # the second mode's constant makes an equilibrium of where it ends
            basis = self.flows[1].copy()
            self.flows[1][:, -1] = 0
            drifted = self._after(1, after, self.inputs[NODES:])
            pushes = []
            for push in np.eye(nx):
                self.flows[1][:, -1] = push
                pushes.append(self._after(1, after, self.inputs[NODES:]) - drifted)
            A = basis[:, :nx]
            self.flows[1][:, -1] = np.linalg.solve(
                np.eye(nx) + A @ np.transpose(pushes), -A @ drifted
            )
        self.Q, self.R = 10 ** random.uniform(0.5, 1.5, nx), 10 ** random.uniform(-1, 0, nu)
        self.error = 0.05 * random.normal(size=nx)
        self.plain = Units(np.ones(nx), np.ones(nu), np.zeros(nx))

    def _flow(self):
        """[A B d], with an input that has a good hold on every state."""
        nx, nu = self.nx, self.nu
        while True:
            flow = self.random.normal(size=(nx, nx + nu + 1))
            flow[:, :nx] -= 0.5 * np.eye(nx)
            reach = [np.linalg.matrix_power(flow[:, :nx], k) @ flow[:, nx:-1] for k in range(nx)]
            if np.linalg.svd(np.hstack(reach), compute_uv=False)[-1] > 0.5:
                return flow

    def _after(self, mode, x, inputs):
        square = np.pad(self.flows[mode], [(0, self.nu + 1), (0, 0)])
        for u in inputs:
            x = expm(square * self.width)[: self.nx] @ np.r_[x, u, 1]
        return x

    def other_units(self, start):
        states, inputs = (10 ** self.random.uniform(-5, 5, n) for n in (self.nx, self.nu))
        origin = 10 * states * self.random.normal(size=self.nx)
        second = 1.0 if start else 10 ** self.random.uniform(-3, 3)
        return Units(states, inputs, origin, second, start, 10 ** self.random.uniform(-9, 9))

    def signals(self, units):
        """The symbols, and what they are in plain units."""
        x, u = ca.SX.sym("x", self.nx), ca.SX.sym("u", self.nu)
        return x, u, (x - units.origin) / units.states, u / units.inputs

    def system(self, units):
        x, u, plain_x, plain_u = self.signals(units)
        modes = [
            hm.Mode(
                name, x, units.states / units.second * (flow @ ca.vertcat(plain_x, plain_u, 1)), u
            )
            for name, flow in zip(("first", "second"), self.flows)
        ][: 1 if self.ending == "periodic" else 2]
        reset = units.origin + units.states * (self.reset @ plain_x + self.kick)
        return hm.HybridSystem(
            modes, [hm.Jump("hit", modes[0], modes[-1], self.level - plain_x[-1], reset)]
        )

    @property
    def duration(self):
        return NODES * self.width * (1 if self.ending == "periodic" else 2)

    def gains(self, units):
        """A periodic plan stays on a clock from zero; the tracker meets it whole periods later."""
        periodic = self.ending == "periodic"
        control = Held(self.inputs * units.inputs, self.width * units.second)
        span = (0 if periodic else units.start) + units.second * self.duration * np.array(
            [0, 1 + periodic]
        )
        x0, stop = units.origin + units.states * self.x0, 1 if periodic else None
        plan = hm.simulate(self.system(units), x0, span, control, atol=1e-30, stop_after=stop)
        Q, R = (units.cost / units.second * w / s**2 for w, s in zip((self.Q, self.R), units))
        Qf = None if periodic else Q * units.second
        return ocp.jump_lqr(hm.Reference(plan, periodic), Q, R, Qf, self.dt * units.second)

    def run(self, controller, units, duration, error):
        """The run, and the time at which it starts."""
        start = units.start
        if (period := controller.reference.period) is not None:
            start = round(start / period) * period
        x0 = units.origin + units.states * (self.x0 + error)
        span = start, start + units.second * duration
        return hm.simulate(controller.reference.system, x0, span, controller, "first", atol=1e-30)

    def states(self, run, units, times):
        return (run.state(run.t_span[0] + units.second * times) - units.origin) / units.states


def limits_of(plant, kind):
    """Limits that the plain LQR passes from ``plant.error``: a bound, a rate and, for the MPCs, a
    blend of states and one of a state and an input. Each is a function of (x, u, rate of u)."""
    run = plant.run(mpc.LQR(plant.gains(plant.plain)), plant.plain, 1.5, plant.error)
    times, blend = np.linspace(0, 1.5, 1501), plant.random.normal(size=plant.nx)
    x, u = run.state(times), run.input(times)
    rate = np.diff(run.input(np.arange(plant.dt / 2, 1.5, plant.dt))[:, 0]) / plant.dt

    def near_top(values, share):
        return values.max() - share * np.ptp(values)

    most, fastest = near_top(u[:, 0], 0.1), 0.8 * np.abs(rate).max()
    level, mixed = (
        max(near_top(x @ blend, 0.03), x[0] @ blend + 0.05),
        near_top(x[:, 0] - u[:, -1], 0.05),
    )
    limits = [lambda x, u, rate: u[0] - most, lambda x, u, rate: rate[0] / fastest - 1]
    if kind is not mpc.LQR:
        limits.append(lambda x, u, rate: sum(w * x[i] for i, w in enumerate(blend)) - level)
        limits.append(lambda x, u, rate: x[0] - u[plant.nu - 1] - mixed)
    return limits


def tracker_in(units, plant, kind, limits):
    _, u, plain_x, plain_u = plant.signals(units)
    rate = ocp.rate(u) / units.inputs * units.second
    return kind(plant.gains(units), constraints=[f(plain_x, plain_u, rate) <= 0 for f in limits])
