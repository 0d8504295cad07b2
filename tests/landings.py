"""Systems with simultaneous impacts, wired by hand."""

from functools import cache

import casadi as ca
import numpy as np

import hybrid_models as hm
from hybrid_models.mechanics import Mechanism

TIGHT = {"rtol": 1e-11, "atol": 1e-12}
FLAT = np.array([0.3, 0, 0, 0, 0, 0, 0, 0])
TILT = np.eye(8)[1]


def rod_over_table(cubic=0.0, metre=1.0):
    """A rod that a force and a torque steer, above a sprung table: the mechanism, the gaps under
    the rod's ends, and the inputs. Heights are in units of which ``metre`` make a metre."""
    q, v = hm.symbols("y tilt z lean"), hm.symbols("vy spin vz sway")
    force, torque = hm.symbols("force torque")
    (y, tilt, z, lean), (vy, spin, vz, sway) = (
        [s / unit for s, unit in zip(part, [metre, 1, metre, 1])] for part in (q, v)
    )
    kinetic = (vy**2 + spin**2 / 12 + 2 * vz**2 + 0.3 * sway**2) / 2
    potential = 9.81 * y + (400 * z**2 + 60 * lean**2) / 2
    forces = [force / metre, torque, -40 * (vz + cubic * vz**3) / metre, -6 * sway]
    gaps = [y - z + side * (ca.sin(tilt) - ca.sin(lean)) for side in (-0.5, 0.5)]
    return Mechanism(q, v, kinetic, potential, forces), gaps, [force, torque]


@cache
def table(cubic=0.0, joint=False, metre=1.0):
    """Its ends stay on the table once they have landed. With ``joint``, one jump lands both."""
    rod, (left, right), u = rod_over_table(cubic, metre)
    held = {"free": None, "left": left, "right": right, "both": ca.vertcat(left, right)}
    modes = {name: hm.Mode(name, rod.x, rod.flow(closed), u) for name, closed in held.items()}

    def landing(name, source, target, guard, when=None):
        reset = rod.impact(held[target]).state
        return hm.Jump(name, modes[source], modes[target], guard, reset, when)

    jumps = [landing("flat", "free", "both", left, [right <= 1e-9])] * joint + [
        landing("left first", "free", "left", left),
        landing("right first", "free", "right", right),
        landing("right second", "left", "both", right),
        landing("left second", "right", "both", left),
    ]
    return hm.HybridSystem(list(modes.values()), jumps)


@cache
def balls(count=2, e=1.0, drag=0.0):
    """Each has its own input and jump, and all share one mode. The state is (heights, speeds)."""
    z, v, u = (ca.SX.sym(name, count) for name in "zvu")
    flight = hm.Mode("flight", ca.vertcat(z, v), ca.vertcat(v, u - 9.81 - drag * v**3), u)
    jumps = [
        hm.Jump(f"ball {k}", flight, flight, z[k], ca.vertcat(z, v - (1 + e) * v[k] * row))
        for k, row in enumerate(np.eye(count))
    ]
    return hm.HybridSystem([flight], jumps)


def dropped(count=2, start=0.0, duration=0.7, **properties):
    x0 = np.r_[np.ones(count), np.zeros(count)]
    return hm.simulate(balls(count, **properties), x0, (start, start + duration), **TIGHT)


@cache
def bar(inertia, e=0.0, spread=(-0.5, 0.5), joint=False):
    """A bar of unit mass with no weight strikes the floor at these places, all in one mode."""
    y, tilt, vy, spin, force, torque = hm.symbols("y tilt vy spin force torque")
    body = Mechanism([y, tilt], [vy, spin], (vy**2 + inertia * spin**2) / 2, 0, [force, torque])
    gaps = [y + place * ca.sin(tilt) for place in spread]
    free = hm.Mode("free", body.x, body.flow(), [force, torque])
    flat = body.impact(ca.vertcat(gaps[0], gaps[-1]), e).state
    jumps = [hm.Jump("flat", free, free, ca.fmax(gaps[0], gaps[-1]), flat)] * joint
    jumps += [
        hm.Jump(f"at {s}", free, free, g, body.impact(g, e).state) for s, g in zip(spread, gaps)
    ]
    return hm.HybridSystem([free], jumps)
