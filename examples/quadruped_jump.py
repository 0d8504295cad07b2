"""A quadruped jumps onto ground that is 2 cm higher, lower or tilted.

The plan sets all four feet down together, at 1 m/s. The MPC knows nothing of the ground, so they
land early, late or one by one. Told when the last has landed, it lets them come down as planned.
Switched by the clock, it braces for a landing that has not come, and stamps the late feet down.
"""

from collections.abc import Callable
from itertools import combinations, product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

if TYPE_CHECKING or __package__:
    from ._quadruped_in_mujoco import LEGS, Ground, Log, Quadruped, import_mujoco
else:
    from _quadruped_in_mujoco import LEGS, Ground, Log, Quadruped, import_mujoco

Robot = hm.mechanics.Robot
AHEAD, HEIGHT, DESCENT = 0.4, 0.278557285936, 1.0  # m; m, standing; m/s, of a foot at most
TAKE_OFF, ALOFT, LANDING, STANDING, END = 0.3, 0.48, 0.6, 1.0, 1.3  # s
# The plan leaves room for the tracker, and the tracker for the ground.
TORQUE, FRICTION = {"plan": 9.0, "MPC": 12.0}, {"plan": 0.5, "MPC": 0.7, "MuJoCo": 0.8}
BEND = {"abduction": 0.0, "hip": 0.8, "knee": -1.6}
POSE = {f"{leg}_{joint}": angle for leg in LEGS for joint, angle in BEND.items()}
GROUNDS = {
    "2 cm higher": Ground(0.02),
    "2 cm lower": Ground(-0.02),
    "tilted": Ground(-0.028, 0.07, 0.053),  # +2 cm at the left front foot, -2 cm at the right hind
}
COLOURS = {"event": "#0072B2", "clock": "#D55E00"}


def feet_of(robot: Robot, legs: tuple[str, ...] = LEGS) -> ca.SX:
    return ca.vcat([robot.origins[f"{leg}_foot"] for leg in legs])


def pyramids(forces: ca.SX, friction: float) -> list[ca.SX]:
    return [sign * forces[k::3] <= friction * forces[2::3] for k in (0, 1) for sign in (1, -1)]


def jumper(robot: Robot) -> hm.HybridSystem:
    """The planner's and the tracker's model: on four feet, or on none."""
    mechanism, feet = robot.mechanism, feet_of(robot)
    stance = hm.Mode("stance", mechanism.x, mechanism.flow(feet), robot.u)
    flight = hm.Mode("flight", mechanism.x, mechanism.flow(), robot.u)
    land = hm.Jump("land", flight, stance, ca.sum1(feet[2::3]) / 4, mechanism.impact(feet).state)
    return hm.HybridSystem([stance, flight], [hm.Jump("take_off", stance, flight), land])


def plan_jump(robot: Robot, system: hm.HybridSystem) -> ocp.Plan:
    mechanism, feet, u = robot.mechanism, feet_of(robot), robot.u
    start, end = (robot.state(POSE, position=[ahead, 0, HEIGHT]) for ahead in (0, AHEAD))
    places = ca.Function("feet", [mechanism.x], [feet])(end)
    grip = pyramids(mechanism.contact_force(feet), FRICTION["plan"])
    airtime = LANDING - TAKE_OFF
    share = ocp.phase_time / airtime
    gentle = [
        feet[2::3] >= 0.07 * share * ca.sin(ca.pi * share),
        mechanism.velocity(feet)[2::3] >= -DESCENT,
        u[1::3] <= 1,  # a last flick of the hips would go on if the ground came late
    ]
    landing = pyramids(mechanism.impact(feet).impulse, FRICTION["plan"])
    landing.append(feet[:-1] == places[:-1])  # the guard gives the last foot's height
    joints, trunk = slice(12), [*range(12, 18), *range(30, 36)]  # the trunk's with their rates
    posture = 10 * ca.sumsqr((mechanism.x - start)[joints]) + 0.1 * ca.sumsqr(mechanism.v[joints])
    phases = [
        ocp.Phase("stance", "take_off", 15, [start, start], TAKE_OFF, constraints=grip),
        ocp.Phase("flight", "land", 15, [start, end], airtime, constraints=gentle, final=landing),
        ocp.Phase("stance", None, 20, [end, end], STANDING - LANDING, constraints=grip),
    ]
    return ocp.Problem(
        system,
        phases,
        cost=0.01 * ca.sumsqr(u) + posture + ca.sumsqr(robot.base.angular_velocity),
        constraints=[u <= TORQUE["plan"], u >= -TORQUE["plan"], *robot.limits],
        final=[mechanism.x[trunk] == end[trunk]],
        x0=start,
    ).solve(tolerance=1e-4, constraint_tolerance=1e-2)


def make_trackers(robot: Robot, reference: hm.Reference) -> dict[str, mpc.MPC]:
    Q = [100] * 12 + [300] * 6 + [0.3] * 12 + [10] * 6  # joints and trunk, then their rates
    gains = ocp.jump_lqr(reference, Q, R=0.3, dt=0.01)
    limits = {
        "torque": [robot.u <= TORQUE["MPC"], robot.u >= -TORQUE["MPC"]],
        "stance": pyramids(robot.mechanism.contact_force(feet_of(robot)), FRICTION["MPC"]),
    }
    return {rule: mpc.MPC(gains, 6, limits, switching=rule) for rule in COLOURS}


def rigid_plant(robot: Robot) -> hm.HybridSystem:
    """Each foot lands by itself, and is then pinned. A mode is named for the feet that are down."""
    mechanism, (height, along, across) = robot.mechanism, hm.symbols("height along across")
    flight, jumps = hm.Mode("flight", mechanism.x, mechanism.flow(), robot.u), []
    modes: dict[tuple[str, ...], hm.Mode] = {(): flight}
    for down in (legs for count in (1, 2, 3, 4) for legs in combinations(LEGS, count)):
        pinned = feet_of(robot, down)
        mode = modes[down] = hm.Mode("+".join(down), mechanism.x, mechanism.flow(pinned), robot.u)
        reset = mechanism.impact(pinned).state
        # The ground is only for the way down: the robot takes off from z = 0.
        when = robot.base.velocity[2] < 0 if len(down) == 1 else None
        for leg, (x, y, z) in zip(down, map(ca.vertsplit, ca.vertsplit(pinned, 3))):
            before = modes[tuple(other for other in down if other != leg)]
            gap = z - (height + along * x + across * y)
            jumps.append(hm.Jump(f"{before.name} -> {mode.name}", before, mode, gap, reset, when))
    jumps.append(hm.Jump("take_off", modes[LEGS], flight))
    return hm.HybridSystem([*modes.values()], jumps, parameters=Ground()._asdict())


class LastFoot:
    """Tells the tracker of one landing, when the rigid plant has made its fourth."""

    def __init__(self, tracker: mpc.Tracker) -> None:
        self.tracker, self.dt, self.reset = tracker, tracker.dt, tracker.reset
        self.step, self.next_command = tracker.step, tracker.next_command

    def on_jump(self, t: float, name: str) -> None:
        if name == "take_off" or name.endswith("+".join(LEGS)):
            self.tracker.on_jump(t, name if name == "take_off" else "land")


Plant = Callable[[mpc.Tracker, np.ndarray, Ground], Log]


def in_saltus(system: hm.HybridSystem) -> Plant:
    def run(tracker: mpc.Tracker, x0: np.ndarray, ground: Ground) -> Log:
        plant = system.with_parameters(**ground._asdict())
        found = hm.simulate(
            plant, x0, (0, END), LastFoot(tracker), mode="+".join(LEGS), rtol=1e-6, atol=1e-8
        )
        rows = []
        for arc, following in zip(found.arcs, [*found.arcs[1:], found.arcs[-1]]):
            down = np.tile([leg in arc.mode.name for leg in LEGS], (len(arc.t), 1))
            down[-1] = [leg in following.mode.name for leg in LEGS]
            rows.append((arc.t, arc.x, arc.u, down))
        return Log(*map(np.concatenate, zip(*rows)))

    return run


def in_mujoco(plant: Quadruped) -> Plant:
    def run(tracker: mpc.Tracker, x0: np.ndarray, ground: Ground) -> Log:
        landed: set[str] = set()

        def sensor(t: float, touching: frozenset[str]) -> str | None:
            if t < ALOFT or not (new := touching - landed):
                return None
            landed.update(new)
            return "land" if len(landed) == len(LEGS) else None

        return plant.run(tracker, x0, (0, END), sensor, lambda t: ground if t > ALOFT else Ground())

    return run


class Outcome(NamedTuple):
    """By foot: ``descents`` along the ``log``, and the ``times`` and ``speeds`` of touch-down."""

    log: Log
    descents: np.ndarray
    times: np.ndarray
    speeds: np.ndarray
    friction: float  # the most that the model needs, on four feet
    slip: float  # the farthest that a foot ends from its touch-down


def measure(log: Log, of_feet: ca.Function) -> Outcome:
    parts = (part.full().T.reshape(-1, 4, 3) for part in of_feet(log.x.T, log.u.T))
    places, velocities, forces = parts
    rows, feet = (log.touching & (log.t > ALOFT)[:, None]).argmax(axis=0), range(4)
    borne = forces[(log.t < TAKE_OFF - 1e-6) | (log.t > log.t[rows].max())]
    friction = (np.abs(borne[..., :2]) / borne[..., 2:].clip(1e-9)).max()
    slip = np.linalg.norm(places[-1, :, :2] - places[rows, feet, :2], axis=1).max()
    descents = -velocities[..., 2]
    return Outcome(log, descents, log.t[rows], descents[rows, feet], friction, slip)


def draw(results: dict[tuple[str, str, str], Outcome], path: Path) -> None:
    plants = list(dict.fromkeys(plant for plant, _, _ in results))
    hardest = max(found.speeds.max() for found in results.values())
    figure = pyplot.figure(figsize=(8, 2.3 * len(plants) + 0.7), layout="constrained")
    axes = figure.subplots(len(plants), len(GROUNDS), sharex=True, sharey=True, squeeze=False)
    for (plant, ground, rule), found in results.items():
        ax, t = axes[plants.index(plant), list(GROUNDS).index(ground)], found.log.t
        style = {"color": COLOURS[rule], "zorder": 2 + (rule == "event")}
        for foot, touch in enumerate(found.times):
            rows = np.arange(t.searchsorted(touch) + 1)
            ax.plot(1e3 * (t[rows] - LANDING), found.descents[rows, foot], lw=1, **style)
        ax.plot(
            1e3 * (found.times - LANDING),
            found.speeds,
            "o",
            ms=5,
            label=f"switched by the {rule}",
            **style,
        )
        ax.axvline(0, color="0.8", lw=0.8, zorder=1)
        ax.set(xlim=(-45, 35), ylim=(0, 1.1 * hardest), title=ground * (plant == plants[0]))
    for plant, ax in zip(plants, axes[:, 0]):
        ax.set_ylabel(f"{plant}\ndescent of each foot (m/s)")
    axes[-1, 1].set_xlabel("time from the planned landing (ms); a dot is a touch-down")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    figure.savefig(path, dpi=130)


def main(out: Path) -> dict[tuple[str, str, str], Outcome]:
    robot = hm.library.quadruped_robot()
    plan = plan_jump(robot, jumper(robot))
    trackers = make_trackers(robot, hm.Reference(plan.trajectory))
    plants = {"Saltus": in_saltus(rigid_plant(robot))}
    if mujoco := import_mujoco():
        plants["MuJoCo"] = in_mujoco(Quadruped(mujoco, robot, FRICTION["MuJoCo"]))

    mechanism, feet, results = robot.mechanism, feet_of(robot), {}
    parts = [feet, mechanism.velocity(feet), mechanism.contact_force(feet)]
    of_feet = ca.Function("feet", [mechanism.x, robot.u], parts)
    print(f"{'':20}switched  touch-downs  hardest  torque  friction  slip  short by")
    print(f"{'':20}by the      (ms late)    (m/s)   (N m)    needed  (mm)      (mm)")
    for plant, ground, rule in product(plants, GROUNDS, trackers):
        log = plants[plant](trackers[rule], plan.trajectory.state(0), GROUNDS[ground])
        found = results[plant, ground, rule] = measure(log, of_feet)
        late, short = 1e3 * (found.times - LANDING), 1e3 * (AHEAD - log.x[-1, 12])
        print(
            f"{plant:8}{ground:12}{rule:8}{late.min():6.0f} to{late.max():4.0f}"
            f"{found.speeds.max():9.1f}{np.abs(log.u).max():8.1f}{found.friction:10.2f}"
            f"{1e3 * found.slip:6.1f}{short:10.0f}"
        )
    draw(results, out / "quadruped-jump.png")
    hm.animate(
        plan.trajectory, out / "quadruped-jump.gif", fps=12, speed=0.3, drawing=robot.drawing
    )
    return results


if __name__ == "__main__":
    main(Path())
