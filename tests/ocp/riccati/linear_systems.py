"""Linear systems with timed jumps, stated in any units and on any clock."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

import hybrid_models as hm
import ocp

CART = np.eye(2, k=1), np.eye(2)[:, 1:]


@dataclass
class Units:
    """What one unit of each state, of each input, of time and of cost is; and the clock's start."""

    x: np.ndarray
    u: np.ndarray
    second: float = 1.0
    cost: float = 1.0
    start: float = 0.0


@dataclass
class Linear:
    """ẋ = A x + B u about zero, with x⁺ = S x at each of ``times``."""

    A: np.ndarray
    B: np.ndarray
    duration: float = 1.0
    S: np.ndarray | None = None
    times: tuple[float, ...] = ()
    periodic: bool = False
    units: Units = field(default=None)

    def __post_init__(self):
        self.units = self.units or Units(*map(np.ones, self.B.shape))

    def reference(self):
        (nx, nu), units = self.B.shape, self.units
        x = ca.vertcat(*(ca.SX.sym(f"x{i}") for i in range(nx)))
        u = ca.vertcat(*(ca.SX.sym(f"u{i}") for i in range(nu)))
        A, B = self.A * units.x / units.x[:, None], self.B * units.u / units.x[:, None]
        mode = hm.Mode("m", x, units.second * (ca.DM(A) @ x + ca.DM(B) @ u), u)
        S = np.eye(nx) if self.S is None else self.S * units.x / units.x[:, None]
        system = hm.HybridSystem([mode], [hm.Jump("kick", mode, mode, reset=ca.DM(S) @ x)])
        span, commands = (units.start, self.clock(self.duration)), map(self.clock, self.times)
        run = hm.simulate(system, np.zeros(nx), span, commands=[(t, "kick") for t in commands])
        return hm.Reference(run, periodic=self.periodic)

    def clock(self, t):
        return self.units.start + t / self.units.second

    def lqr(self, Q, R, Qf=None, dt=None):
        """Of matrices and a sample time in the original units."""
        units = self.units
        states, inputs = (np.outer(each, each) / units.cost for each in (units.x, units.u))
        return ocp.jump_lqr(
            self.reference(),
            Q * states * units.second,
            R * inputs * units.second,
            None if Qf is None else Qf * states,
            dt and dt / units.second,
        )

    def fixed(self, K, dt=None):
        units = self.units
        K = K * units.x / units.u[:, None]
        return ocp.fixed_gains(self.reference(), K, dt and dt / units.second)

    def K(self, gains, t):
        """In the original units."""
        return gains.K(self.clock(np.asarray(t))) * self.units.u[:, None] / self.units.x


def sampled(A, B, W, dt):
    """[A B] and the cost of one stage: Van Loan's exponential, doubled up from a short stage."""
    nx, size = len(A), len(W)
    held = np.vstack([np.hstack([A, B]), np.zeros((size - nx, size))])
    doublings = int(np.log2(1 + np.abs(held).max() * dt))
    both = expm(np.block([[-held.T, W], [np.zeros_like(W), held]]) * dt / 2**doublings)
    phi = both[size:, size:]
    cost = phi.T @ both[:size, size:]
    for _ in range(doublings):
        phi, cost = phi @ phi, cost + phi.T @ cost @ phi
    return phi[:nx], (cost + cost.T) / 2


def scipy_gain(A, B, Q, R, dt):
    if dt is None:
        return np.linalg.solve(R, B.T @ solve_continuous_are(A, B, Q, R))
    nx = len(A)
    step, W = sampled(A, B, np.block([[Q, 0 * B], [0 * B.T, R]]), dt)
    P = solve_discrete_are(step[:, :nx], step[:, nx:], W[:nx, :nx], W[nx:, nx:], s=W[:nx, nx:])
    total = W + step.T @ P @ step
    return np.linalg.solve(total[nx:, nx:], total[nx:, :nx])
