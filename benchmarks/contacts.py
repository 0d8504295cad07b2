"""The cost of an event on a row of ten blocks with two contacts each, over that on one block.

Each scene is run once to build its modes. The ten are timed against the same ten taken one by one,
so that both sides have the very same events.
"""

from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np

import hybrid_models as hm
from hybrid_models.mechanics import Contact, Mechanism, contact_system

from .timing import interleaved, seconds, versions

COUNT, HALF_WIDTH, HALF_HEIGHT = 10, 0.15, 0.3


def row(count: int, friction: float | None, restitution: float) -> hm.HybridSystem:
    q, v = ca.SX.sym("q", 3, count), ca.SX.sym("v", 3, count)
    inertias = np.array([[1, 1, (HALF_WIDTH**2 + HALF_HEIGHT**2) / 3]])
    blocks = Mechanism(ca.vec(q), ca.vec(v), ca.sum2(inertias @ v**2) / 2, 9.81 * ca.sum2(q[1, :]))
    contacts = []
    for k in range(count):
        x, y, c, s = q[0, k], q[1, k], ca.cos(q[2, k]), ca.sin(q[2, k])
        for name, b in (("left", -HALF_WIDTH), ("right", HALF_WIDTH)):
            gap, along = y + b * s - HALF_HEIGHT * c, x + b * c + HALF_HEIGHT * s
            contacts.append(Contact(f"{name}{k}", gap, along, friction, restitution))
    return contact_system(blocks, contacts)


def on_a_corner(k: int) -> list[float]:
    tilt = 0.1 + 0.021 * k
    return [k, HALF_WIDTH * np.sin(tilt) + HALF_HEIGHT * np.cos(tilt), tilt, 0, 0, 0]


def in_the_air(k: int) -> list[float]:
    return [k, 0.4 + 0.03 * k, 0.05 + 0.011 * k, 0.5, 0, 0]


SCENES: dict[str, tuple[float | None, float, Callable[[int], list[float]], float]] = {
    "rocking with no slip": (None, 0.0, on_a_corner, 1.0),
    "dropped with friction, until at rest": (0.3, 0.0, in_the_air, 2.0),
    "bouncing with friction": (0.3, 0.7, in_the_air, 0.8),
}


def events(system: hm.HybridSystem, starts: list[np.ndarray], duration: float) -> int:
    return sum(len(hm.simulate(system, x0, (0, duration)).events) for x0 in starts)


def main() -> None:
    versions()
    for name, (friction, restitution, start, duration) in SCENES.items():
        starts, ten = np.array(list(map(start, range(COUNT)))), row(COUNT, friction, restitution)
        together = [np.r_[starts[:, :3].ravel(), starts[:, 3:].ravel()]]
        calls = {
            "ten": partial(events, ten, together, duration),
            "one": partial(events, row(1, friction, restitution), list(starts), duration),
        }
        first, times = seconds(calls["ten"]), interleaved(calls, 5)
        counts = {key: call() for key, call in calls.items()}
        each = {key: 1e3 * times[key] / counts[key] for key in calls}
        print(
            f"{name}: {each['ten']:.2f} and {each['one']:.2f} ms an event "
            f"({each['ten'] / each['one']:.1f}x) over {counts['ten']} and {counts['one']} events; "
            f"{len(ten.modes)} modes built in {(first - times['ten']) / len(ten.modes):.2f} s each"
        )


if __name__ == "__main__":
    main()
