"""Bodies on contacts, and the laws of contact checked along a run with NumPy alone."""

from typing import NamedTuple

import casadi as ca
import numpy as np

import hybrid_models as hm
from hybrid_models.mechanics import Contact, Mechanism, contact_system

G = 9.81
x, y, tilt, vx, vy, spin = hm.symbols("x y tilt vx vy spin")
push, lift, twist, t = hm.symbols("push lift twist t")


def point(a, b):
    """Of a planar body, from its centre."""
    c, s = ca.cos(tilt), ca.sin(tilt)
    return x + a * c - b * s, y + a * s + b * c


def body(points, inertia, friction=None, restitution=0, slope=0.0, mass=1.0, g=G, **keywords):
    """On level ground, with gravity tilted forward by ``slope``. The contacts are named by
    ``points``; with ``friction=np.inf`` they never slip."""
    kinetic = mass * (vx**2 + vy**2 + inertia * spin**2) / 2
    potential = mass * g * (y * np.cos(slope) - x * np.sin(slope))
    mechanism = Mechanism([x, y, tilt], [vx, vy, spin], kinetic, potential, [push, lift, twist])
    contacts = []
    for name, offset in points.items():
        along, gap = point(*offset)
        coulomb = None if friction is np.inf else friction
        contacts.append(
            Contact(name, gap, None if friction is None else along, coulomb, restitution)
        )
    return contact_system(mechanism, contacts, [push, lift, twist], **keywords)


def block(b, h, friction=None, **keywords):
    """Of half width b and half height h."""
    return body({"left": (-b, -h), "right": (b, -h)}, (b**2 + h**2) / 3, friction, **keywords)


def modes(run):
    return [arc.mode.name for arc in run.arcs]


class Drop(NamedTuple):
    """A random polygon over a floor, between two walls."""

    corners: np.ndarray
    inertia: float
    friction: np.ndarray
    restitution: np.ndarray
    slope: float
    x0: np.ndarray
    normals: np.ndarray  # of the surfaces, which are ``offsets`` from the origin
    offsets: np.ndarray

    @classmethod
    def of(cls, seed):
        random = np.random.default_rng(seed)
        count, walled = random.integers(2, 5), random.random() < 0.3
        angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.3, 0.3, count)) / count
        corners = random.uniform(0.1, 0.3, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
        friction = random.choice([0.0, 0.2, 0.5, 0.9]) * random.uniform(0.8, 1, count)
        bounce = random.choice([0.0, 0.0, 0.3, 0.7]) * random.uniform(0.8, 1, count)
        x0 = random.uniform([0, 0.35, -3, -1, -1, -6], [0, 0.6, 3, 2, 1, 6])
        normals = np.array([[0.0, 1.0], [-np.cos(0.2), np.sin(0.2)]])[: 1 + walled]
        inertia, slope = random.uniform(0.3, 1) * (corners**2).sum(1).max(), random.uniform(0, 0.4)
        return cls(corners, inertia, friction, bounce, slope, x0, normals, np.array([0, -0.6]))

    def pairs(self):
        for i, corner in enumerate(self.corners):
            for j, (normal, offset) in enumerate(zip(self.normals, self.offsets)):
                yield f"corner{i}_on{j}", i, corner, normal, offset

    def run(self, seconds, metre=1.0, kilogram=1.0, second=1.0):
        """In units of which a metre, a kilogram and a second are so many."""
        kinetic = kilogram * (vx**2 + vy**2 + self.inertia * metre**2 * spin**2) / 2
        height = y * np.cos(self.slope) - x * np.sin(self.slope)
        potential = kilogram * G * metre / second**2 * height
        contacts = []
        for name, i, corner, (a, b), offset in self.pairs():
            px, py = point(*corner * metre)
            gap, along = a * px + b * py - offset * metre, b * px - a * py
            contacts.append(Contact(name, gap, along, self.friction[i], self.restitution[i]))
        system = contact_system(
            Mechanism([x, y, tilt], [vx, vy, spin], kinetic, potential), contacts
        )
        return hm.simulate(system, self.x0 * unit(metre, second), (0, seconds * second))

    def energy(self, states):
        height = states[:, 1] * np.cos(self.slope) - states[:, 0] * np.sin(self.slope)
        return states[:, 3:] ** 2 @ [1, 1, self.inertia] / 2 + G * height

    def faults(self, run):
        """The worst breach of each law, in metres, joules, newtons and watts."""
        inner = np.linspace(0.03, 0.97, 9)
        times = np.concatenate([a.t[0] + a.duration * inner for a in run.arcs if a.duration > 1e-9])
        states, worst = run.state(times), dict.fromkeys(["gap", "pull", "cone", "power"], 0.0)
        wrench = np.tile([G * np.sin(self.slope), -G * np.cos(self.slope), 0.0], (len(times), 1))
        c, s = np.cos(states[:, 2]), np.sin(states[:, 2])
        for name, i, (a, b), normal, offset in self.pairs():
            arm, tangent = np.c_[a * c - b * s, a * s + b * c], np.array([normal[1], -normal[0]])
            gap = (states[:, :2] + arm) @ normal - offset
            slip = (states[:, 3:5] + states[:, 5:] * np.c_[-arm[:, 1], arm[:, 0]]) @ tangent
            N, T = (run.sample(f"{name}_{part}", times)[:, 0] for part in ("force", "friction"))
            force = np.outer(N, normal) + np.outer(T, tangent)
            wrench += np.c_[force, arm[:, 0] * force[:, 1] - arm[:, 1] * force[:, 0]]
            found = {
                "gap": np.maximum(-gap, np.abs(gap) * (N > 1e-6)),
                "pull": -N,
                "cone": np.abs(T) - self.friction[i] * N,
                "power": T * slip + self.friction[i] * N * np.abs(slip),
            }
            worst = {law: max(worst[law], found[law].max()) for law in worst}
        flows = {arc.mode: arc.mode.flow for arc in run.arcs}
        flows = {m: ca.Function("f", [m.x], [flow]) for m, flow in flows.items()}
        arcs = np.searchsorted(run.event_times, times, "right")
        rates = np.array(
            [flows[run.arcs[k].mode](at).full().ravel() for k, at in zip(arcs, states)]
        )
        worst["newton"] = np.abs(rates[:, 3:] * [1, 1, self.inertia] - wrench).max()
        rows = np.vstack([arc.x for arc in run.arcs])
        worst["energy"] = np.diff(self.energy(rows)).max()
        return worst


def unit(metre, second):
    return np.array([metre, metre, 1, metre / second, metre / second, 1 / second])
