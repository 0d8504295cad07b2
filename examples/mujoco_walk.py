"""The five-link biped walks in MuJoCo, on soft contacts, through step and on_jump alone.

The plant here is not this library's: it floats in the plane, its feet can slip, and an impact takes
milliseconds and may chatter. The loop at the bottom is the one that a real robot needs.
"""

from pathlib import Path
from types import ModuleType
from typing import Any

import casadi as ca
import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

STEPS, STEP_LENGTH, PERIOD, TORQUE = 20, 0.4, 0.6, 150.0
LEG = """
<body><joint name="{0}_hip"/><inertial pos="0 0 -0.163" mass="6.8" diaginertia="1.08 1.08 1.08"/>
  <body pos="0 0 -0.4"><joint name="{0}_knee"/>
    <inertial pos="0 0 -0.128" mass="3.2" diaginertia="0.93 0.93 0.93"/>
    <geom name="{0}_foot" pos="0 0 -0.4" size="0.005" contype="1" conaffinity="0"/>
  </body>
</body>"""
ROBOT = f"""
<mujoco>
  <option timestep="0.001"/>
  <default><joint axis="0 -1 0"/></default>
  <worldbody>
    <geom type="plane" pos="0 0 -0.005" size="0 0 1"/>
    <body>
      <joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 0 1"/><joint name="pitch"/>
      <inertial pos="0 0 0.2" mass="20" diaginertia="2.22 2.22 2.22"/>
      {LEG.format("left")}{LEG.format("right")}
    </body>
  </worldbody>
</mujoco>"""
# MuJoCo's joints are pitch, then hip and knee of each leg. The model's are absolute angles.
ANGLES = np.array(
    [[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [1, 0, 0, 0, 0], [1, 0, 0, 1, 0], [1, 0, 0, 1, 1]]
)
TORQUES = np.eye(5, 4, -1) - np.eye(5, 4)  # on each link, from each input


def plan_gait(biped: hm.HybridSystem) -> hm.Reference:
    q, foot, force, impulse = (biped[name] for name in ("q", "foot", "ground_force", "impulse"))
    pose = np.array([0.15, 0.45, -0.05, -0.15, -0.45])
    rates = (pose[::-1] - pose) / PERIOD
    guess = [np.r_[pose, rates], np.r_[pose[::-1], rates]]
    plan = ocp.Problem(
        biped,
        [ocp.Phase("single_support", "heel_strike", intervals=30, guess=guess)],
        cost=ca.sumsqr(biped["u"]) / 100,
        constraints=[
            foot[1] >= 0.06 * ca.sin(ca.pi * ocp.phase_time / ocp.phase_duration),
            *(q[1] >= q[0] + 0.1, q[3] >= q[4] + 0.1),
            *(force[0] <= 0.5 * force[1], -force[0] <= 0.5 * force[1]),
        ],
        final=[
            foot[0] == STEP_LENGTH,
            impulse[0] <= 0.5 * impulse[1],
            -impulse[0] <= 0.5 * impulse[1],
        ],
        duration=PERIOD,
        periodic=True,
    ).solve()
    return hm.Reference(plan.trajectory, periodic=True)


def walk(mujoco: ModuleType, tracker: mpc.Tracker) -> tuple[int, np.ndarray]:
    """The number of steps, and a log with rows of time, hip position, torso angle and input."""
    model = mujoco.MjModel.from_xml_string(ROBOT)
    data, feet = mujoco.MjData(model), [model.geom(f"{side}_foot").id for side in ("left", "right")]
    start, nominal = 0.1, tracker.reference.trajectory
    q, v = np.split(nominal.state(start), 2)
    hip_velocity = np.diff(nominal.sample("hip", [start, start + 1e-6]), axis=0)[0] / 1e-6
    data.qpos[:] = np.r_[nominal.sample("hip", start), np.linalg.solve(ANGLES, q)]
    data.qvel[:] = np.r_[hip_velocity, np.linalg.solve(ANGLES, v)]

    tracker.reset(start)
    touching: set[int] = set()
    log, steps, tick = [], 0, 0
    while steps < STEPS and data.qpos[1] > 0.5 and data.time < 2 * STEPS * PERIOD:
        t, arc = start + data.time, tracker.arc
        contacts = {int(geom) for pair in data.contact.geom for geom in pair}
        landed, touching = contacts - touching, contacts
        if feet[(arc + 1) % 2] in landed:
            tracker.on_jump(t, "heel_strike")
        lead = data.geom_xpos[feet[(steps + 1) % 2], 0] - data.geom_xpos[feet[steps % 2], 0]
        steps += feet[(steps + 1) % 2] in landed and lead > STEP_LENGTH / 2
        if tick % round(1000 * (tracker.dt or 0)) == 0 or tracker.arc != arc:
            # A tracker switched by the clock exchanges the legs by the clock too.
            swapped = (
                tracker.arc if tracker.switching == "event" else tracker.reference.arc_at(t)
            ) % 2
            angles = ANGLES[::-1] if swapped else ANGLES
            u = tracker.step(t, np.r_[angles @ data.qpos[2:], angles @ data.qvel[2:]])
            data.qfrc_applied[2:] = angles.T @ TORQUES @ u
            log.append([t, *data.qpos[:3], np.abs(u).max()])
        mujoco.mj_step(model, data)
        tick += 1
    return steps, np.array(log)


def main(out: Path) -> dict[str, Any]:
    try:
        import mujoco
    except ImportError:
        raise hm.MissingExtraError(
            'This study needs MuJoCo. In the Saltus checkout, run: pip install ".[mujoco]"'
        ) from None
    biped = hm.library.five_link()
    reference, bounds = plan_gait(biped), [biped["u"] >= -TORQUE, biped["u"] <= TORQUE]
    weights: dict[str, Any] = {"Q": [100] * 5 + [1] * 5, "R": 0.01, "dt": 0.005}
    restarting = ocp.jump_lqr(reference, **weights, restart_clock=True)
    trackers = {
        "by event, faded": mpc.MPC(restarting, 20, bounds, debounce=0.2, fade=0.01),
        "by event": mpc.MPC(restarting, 20, bounds, debounce=0.2),
        "by the clock": mpc.MPC(ocp.jump_lqr(reference, **weights), 20, bounds, switching="clock"),
    }

    figure, axes = pyplot.subplots(3, figsize=(8, 5.4), sharex=True, layout="constrained")
    print("switching        steps  distance (m)  peak torque (N m)")
    results = {}
    for (name, tracker), colour in zip(trackers.items(), ("#0072B2", "#009E73", "#D55E00")):
        steps, log = walk(mujoco, tracker)
        peak = log[:, 4].max()
        results[name] = {"steps": steps, "distance": log[-1, 1] - log[0, 1], "torque": peak}
        print(f"{name:16}{steps:6}{results[name]['distance']:14.1f}{peak:19.0f}")
        for ax, signal in zip(axes, log[:, 2:5].T):
            ax.plot(log[:, 0], signal, color=colour, lw=1, label=name, zorder=4 - len(results))
    for ax, label in zip(axes, ("hip height (m)", "torso angle (rad)", "largest torque (N·m)")):
        ax.set_ylabel(label)
    axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    axes[2].set(xlabel="time (s); the first seven steps", xlim=(0, 4.5))
    figure.savefig(out / "mujoco.png", dpi=130)
    return results


if __name__ == "__main__":
    main(Path())
