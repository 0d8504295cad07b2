"""A quadruped trots for 20 strides, and is pushed from the side.

The planner chooses how long each diagonal pair of feet stands. The jump LQR gives way to the push,
keeps the trunk level, and brings the robot back to its line.

In Saltus the feet of a pair land together and are pinned. In MuJoCo each lands, slips and lifts by
itself. So it does on the library's rigid contacts, with ``python quadruped_trot.py --contacts``,
which takes a few times as long.
"""

import sys
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

if TYPE_CHECKING or __package__:
    from ._quadruped_in_mujoco import LEGS, Log, Quadruped, import_mujoco
else:
    from _quadruped_in_mujoco import LEGS, Log, Quadruped, import_mujoco

Robot = hm.mechanics.Robot
PAIRS = ("lf+rh", "rf+lh")  # each names the mode on those feet, and the jump that lands them
STRIDES, STRIDE, HEIGHT, LIFT = 20, 0.22, 0.28, 0.05  # m: of a stride, the trunk and a swing
DURATIONS, DT = (0.1, 0.4), 0.01  # s
PUSH, PUSH_TIME, PUSHED_STRIDE = 40.0, 0.1, 5  # N, to the left; s
# The plan leaves room for the tracker.
TORQUE, FRICTION = {"plan": 9.0, "LQR": 12.0}, {"plan": 0.4, "ground": 0.8}
BEND = {"abduction": 0.0, "hip": 0.8, "knee": -1.6}
POSE = {f"{leg}_{joint}": angle for leg in LEGS for joint, angle in BEND.items()}
AHEAD, ASIDE, ROLL, PITCH = 12, 13, 15, 16  # where the state has the trunk's coordinates
COLOURS = {"Saltus": "#0072B2", "MuJoCo": "#D55E00"}


def feet_of(robot: Robot, pair: str) -> ca.SX:
    return ca.vcat([robot.origins[f"{leg}_foot"] for leg in pair.split("+")])


def pyramids(forces: ca.SX) -> list[ca.SX]:
    most = FRICTION["plan"] * forces[2::3]
    return [side * forces[axis::3] <= most for axis in (0, 1) for side in (1, -1)]


def trotter(robot: Robot) -> hm.HybridSystem:
    """The planner's and the tracker's model: as one pair lands, the other lifts."""
    mechanism, feet = robot.mechanism, {pair: feet_of(robot, pair) for pair in PAIRS}
    modes = {p: hm.Mode(p, mechanism.x, mechanism.flow(feet[p]), robot.u) for p in PAIRS}
    jumps = []
    for old, new in (PAIRS, PAIRS[::-1]):
        height, reset = ca.sum1(feet[new][2::3]) / 2, mechanism.impact(feet[new]).state
        ahead = ca.sum1(feet[new][::3] - feet[old][::3]) >= 0  # and not as it has just lifted
        jumps.append(hm.Jump(new, modes[old], modes[new], height, reset, when=ahead))
    return hm.HybridSystem([*modes.values()], jumps)


def plan_trot(robot: Robot, system: hm.HybridSystem) -> ocp.Plan:
    """Of a given stride. Quick steps cost joint speed, and slow ones carry the weight longer."""
    mechanism, base, u = robot.mechanism, robot.base, robot.u
    arch, phases = LIFT * ca.sin(ca.pi * ocp.phase_time / ocp.phase_duration), []
    for k, (old, new) in enumerate((PAIRS, PAIRS[::-1])):
        swinging, places = feet_of(robot, new), STRIDE / 2 * np.array([k, k + 1])
        guess = [robot.state(POSE, position=[x, 0, HEIGHT], velocity=[0.5, 0, 0]) for x in places]
        landing = [swinging[2] == swinging[5], mechanism.velocity(swinging)[2::3] <= -0.3]
        phase = ocp.Phase(
            old,
            until=new,
            intervals=8,
            guess=guess,
            duration=DURATIONS,
            duration_guess=0.2,
            cost=5000 * ca.sumsqr(swinging[2::3] - arch),
            constraints=pyramids(mechanism.contact_force(feet_of(robot, old))),
            final=[*landing, *pyramids(mechanism.impact(swinging).impulse)],
        )
        phases.append(phase)
    joints = sum(
        10 * (system[j] - q) ** 2 + 0.06 * system[f"{j}_rate"] ** 2 for j, q in POSE.items()
    )
    trunk = 100 * ca.sumsqr(base.rotation - np.eye(3)) + ca.sumsqr(base.angular_velocity)
    return ocp.Problem(
        system,
        phases,
        cost=0.02 * ca.sumsqr(u) + joints + trunk,
        constraints=[u <= TORQUE["plan"], u >= -TORQUE["plan"], *robot.limits],
        initial=[base.position[:2] == 0, base.rotation[1, 0] == 0],
        final=[base.position[0] == STRIDE],
        periodic=True,
        cyclic=[base.position[0]],
    ).solve(tolerance=1e-3, constraint_tolerance=1e-2)


def make_tracker(robot: Robot, reference: hm.Reference) -> mpc.LQR:
    """Light weights on the joints leave the feet free to step where the trunk needs them."""
    Q = [10] * 12 + [30, 30, 1000] + [1000] * 3  # the joints, the trunk's place and its turn
    Q_rates = [0.03] * 12 + [10] * 3 + [3] * 3
    gains = ocp.jump_lqr(reference, [*Q, *Q_rates], 0.05, dt=DT, restart_clock=True)
    return mpc.LQR(gains, [robot.u <= TORQUE["LQR"], robot.u >= -TORQUE["LQR"]])


class Footfalls:
    """The contact sensor. It reports a pair when both its feet have touched, and is deaf for the
    first half of a step, in which they may scuff."""

    def __init__(self, period: float) -> None:
        self.deaf, self.times = period / 4, [0.0]
        self.touched: set[str] = set()

    def __call__(self, t: float, touching: frozenset[str]) -> str | None:
        due = PAIRS[len(self.times) % 2]
        self.touched = self.touched | touching if t > self.times[-1] + self.deaf else set()
        if not self.touched >= {*due.split("+")}:
            return None
        self.times.append(t)
        return due


class Sensed:
    """The tracker behind that sensor, for a plant whose modes name the feet that are down."""

    def __init__(self, tracker: mpc.Tracker, plant: hm.HybridSystem, sensor: Footfalls) -> None:
        self.dt, self.reset, self.step = tracker.dt, tracker.reset, tracker.step
        self.tracker, self.plant, self.sensor = tracker, plant, sensor

    def on_jump(self, t: float, name: str) -> None:
        mode = self.plant.jump(name).target.name
        if pair := self.sensor(t, frozenset(leg for leg in LEGS if leg in mode)):
            self.tracker.on_jump(t, pair)


class Trial(NamedTuple):
    """Times in seconds. The push comes and goes while the first pair stands."""

    period: float
    start: float
    push: float
    end: float


def in_saltus(robot: Robot, plant: hm.HybridSystem, tracker: mpc.Tracker, trial: Trial) -> Log:
    """The push is an impulse at each sample, which the standing feet resist."""
    mechanism, control = robot.mechanism, Sensed(tracker, plant, Footfalls(trial.period))
    held = mechanism.impact(feet_of(robot, PAIRS[0])).state
    mass, hold = (ca.Function("f", [mechanism.x], [e]) for e in (mechanism.mass_matrix, held))
    impulse = PUSH * DT * np.eye(18)[ASIDE]
    times = [*(trial.push + np.arange(DT / 2, PUSH_TIME, DT)), trial.end]
    x = tracker.reference.state(trial.start)
    run = hm.simulate(plant, x, (trial.start, times[0]), control, PAIRS[0], rtol=1e-6, atol=1e-8)
    for span in pairwise(times):
        x = run.x_final + np.r_[np.zeros(18), np.linalg.solve(mass(run.x_final).full(), impulse)]
        rest = hm.simulate(plant, hold(x).full().ravel(), span, resume=run, rtol=1e-6, atol=1e-8)
        run = run.then(rest)
    rows = [(a.t, a.x, a.u, [[leg in a.mode.name for leg in LEGS]] * len(a.t)) for a in run.arcs]
    return Log(*map(np.concatenate, zip(*rows)))


def in_mujoco(plant: Quadruped, tracker: mpc.Tracker, trial: Trial) -> Log:
    def push(t: float) -> tuple[float, float, float]:
        return 0, PUSH * (0 <= t - trial.push < PUSH_TIME), 0

    x0, span = tracker.reference.state(trial.start), (trial.start, trial.end)
    return plant.run(tracker, x0, span, Footfalls(trial.period), push=push)


class Outcome(NamedTuple):
    """From the plant's own ``log``, and not from what the tracker believes. In m and rad."""

    log: Log
    strides: int
    aside: float
    aside_at_last: float  # in the last stride
    tilt: float


def measure(log: Log, trial: Trial) -> Outcome:
    swings = [np.sum(np.diff(log.t[down]) > trial.period / 4) for down in log.touching.T]
    aside, last = np.abs(log.x[:, ASIDE]), log.t > trial.end - trial.period
    tilt = np.hypot(log.x[:, ROLL], log.x[:, PITCH]).max()
    return Outcome(log, int(min(swings)), aside.max(), aside[last].max(), tilt)


def draw(logs: dict[str, Log], trial: Trial, path: Path) -> None:
    figure = pyplot.figure(figsize=(8, 5.6), layout="constrained")
    aside, pitch, feet = figure.subplots(3, sharex=True)
    for k, (plant, log) in enumerate(logs.items()):
        aside.plot(log.t, 100 * log.x[:, ASIDE], color=COLOURS[plant], lw=1.4, label=plant)
        pitch.plot(log.t, np.degrees(log.x[:, PITCH]), color=COLOURS[plant], lw=1)
        for row, down in enumerate(log.touching.T):
            top = row + 0.35 * k - 0.35
            feet.fill_between(log.t, top, top + 0.3, where=down, color=COLOURS[plant], lw=0)
    for ax in (aside, pitch, feet):
        ax.axvspan(trial.push, trial.push + PUSH_TIME, color="0.85", lw=0, zorder=0)
    aside.set(ylabel="trunk to the left (cm)", xlim=(0, trial.end))
    aside.legend(frameon=False)
    pitch.set_ylabel("pitch (degrees)")
    feet.set(yticks=range(4), yticklabels=LEGS, ylim=(3.6, -0.6), ylabel="feet on the ground")
    feet.set_xlabel(f"time (s); in the grey band, a push of {PUSH:.0f} N")
    figure.savefig(path, dpi=130)


def main(out: Path, contacts: bool = False) -> tuple[ocp.Plan, dict[str, Outcome]]:
    robot = hm.library.quadruped_robot()
    model = trotter(robot)
    plan = plan_trot(robot, model)
    print(plan)
    tracker = make_tracker(robot, hm.Reference(plan.trajectory, periodic=True))
    period = plan.trajectory.t_span[1]
    trial = Trial(period, 2 * DT, (PUSHED_STRIDE + 0.1) * period, (STRIDES + 0.75) * period)

    rigid = hm.library.quadruped(friction=FRICTION["ground"]) if contacts else model
    logs = {"Saltus": in_saltus(robot, rigid, tracker, trial)}
    if mujoco := import_mujoco():
        logs["MuJoCo"] = in_mujoco(Quadruped(mujoco, robot, FRICTION["ground"]), tracker, trial)

    results = {plant: measure(log, trial) for plant, log in logs.items()}
    print("        strides  distance   aside (mm)    tilt   torque")
    print("                      (m)   most  last   (deg)    (N m)")
    for plant, (log, strides, aside, last, tilt) in results.items():
        print(
            f"{plant:8}{strides:7}{np.ptp(log.x[:, AHEAD]):10.2f}{1e3 * aside:7.0f}"
            f"{1e3 * last:6.1f}{np.degrees(tilt):8.1f}{np.abs(log.u).max():9.1f}"
        )
    draw(logs, trial, out / "quadruped-trot.png")
    return plan, results


if __name__ == "__main__":
    main(Path(), contacts="--contacts" in sys.argv)
