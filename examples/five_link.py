"""A five-link biped walks 50 steps through a push, with a torso 10% heavier than its model.

The gait is planned within friction and torque limits, and the MPC keeps to the same limits. Beside
it walks the same MPC with its reference switched by the clock.
"""

from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

FRICTION, TORQUE, STEP_LENGTH, PERIOD = 0.6, 150.0, 0.5, 0.7
PUSH, PUSH_TIME = np.array([0, 0, 0, 0, 0, -0.2, -0.2, 0, 0, 0]), 2.3  # on the stance leg's rates


def in_cone(force: ca.SX) -> list[ca.SX]:
    return [force[0] <= FRICTION * force[1], -force[0] <= FRICTION * force[1]]


def plan_gait(biped: hm.HybridSystem, limits: dict[str, Any]) -> ocp.Plan:
    q, foot = biped["q"], biped["foot"]
    pose = np.array([0.15, 0.45, -0.05, -0.15, -0.45])
    rates = (pose[::-1] - pose) / PERIOD
    guess = [np.r_[pose, rates], np.r_[pose[::-1], rates]]
    return ocp.Problem(
        biped,
        [ocp.Phase("single_support", "heel_strike", intervals=35, guess=guess)],
        cost=ca.sumsqr(biped["u"]) / 100,
        constraints={
            **limits,
            "clearance": foot[1] >= 0.04 * ca.sin(ca.pi * ocp.phase_time / ocp.phase_duration),
            "knees": [q[1] >= q[0], q[3] >= q[4]],
        },
        final=[
            foot[0] == STEP_LENGTH,
            biped["foot_velocity"][1] <= -0.1,
            *in_cone(biped["impulse"]),
        ],
        duration=PERIOD,
        periodic=True,
    ).solve()


def walk(plant: hm.HybridSystem, tracker: mpc.Tracker) -> hm.Trajectory:
    """For 50 steps, or up to the step in which the hip sinks."""
    run = hm.simulate(plant, tracker.reference.state(0), (0, PUSH_TIME), tracker, rtol=1e-8)
    x = run.x_final + PUSH
    while len(run.events) < 50 and run.sample("hip", run.t_span[1])[1] > 0.5:
        t = run.t_span[1]
        run = run.then(hm.simulate(plant, x, (t, t + 0.1), resume=run, rtol=1e-8))
        x = run.x_final
    return run


def main(out: Path) -> dict[str, Any]:
    biped = hm.library.five_link()
    u = biped["u"]
    limits = {"torque": [u >= -TORQUE, u <= TORQUE], "friction": in_cone(biped["ground_force"])}
    plan = plan_gait(biped, limits)
    print(plan)
    reference = hm.Reference(plan.trajectory, periodic=True)
    gains = ocp.jump_lqr(reference, Q=[100] * 5 + [10] * 5, R=0.01, dt=0.01)
    plant = biped.with_parameters(torso_mass=22)

    print("switching  steps  peak torque (N m)  friction used")
    runs, results, axes = {}, {}, None
    for rule in ("event", "clock"):
        run = runs[rule] = walk(plant, mpc.MPC(gains, 30, limits, switching=rule))
        t = np.arange(0, run.t_span[1], 0.002)
        force, peak = run.sample("ground_force", t), np.abs(run.input(t)).max()
        used = np.max(np.abs(force[:, 0]) / np.maximum(force[:, 1], 1e-9))
        results[rule] = {"steps": len(run.events), "torque": peak, "friction": used}
        print(f"{rule:9}{len(run.events):7}{peak:19.0f}{used if used < 100 else np.inf:15.2f}")
        axes = hm.plot_signals(run, ["hip_1", "q_2", "u_1"], axes, label=f"by {rule}", lw=1.2)

    assert axes is not None
    for ax, label in zip(axes, ("hip height (m)", "torso angle (rad)", "stance hip\ntorque (N·m)")):
        ax.set(ylabel=label, xlim=(0, 7))
    axes[0].figure.suptitle(f"The first ten steps, with a push at t = {PUSH_TIME} s")
    axes[0].figure.savefig(out / "five-link.png", dpi=130)
    ax = hm.plot_poses(runs["event"], np.linspace(0, 4 * PERIOD, 13))
    ax.set(xlabel="forward (m)", ylabel="height (m)")
    pyplot.savefig(out / "five-link-poses.png", dpi=130, bbox_inches="tight")
    hm.animate(runs["event"], out / "five-link.gif", t_span=(0, 6), fps=15)
    return results


if __name__ == "__main__":
    main(Path())
