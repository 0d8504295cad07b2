"""A walker that needs no motor on a ramp, and one motor to take a push on level ground.

The passive gait is a periodic orbit. As the ramp steepens, a multiplier passes −1 and the walker
begins to limp. On level ground the gait is planned, and a tracker restarts its clock at each step.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

PUSH = np.array([0, 0, -0.12, 0])  # on the stance leg's rate, in rad/s


def passive(out: Path) -> dict[str, Any]:
    walker = hm.library.compass_gait()
    orbit = hm.periodic_orbit(walker, [-0.22, 0.32, 1.1, 0.4])
    doubling = orbit.stability_limit("slope", toward=0.09).trajectory.system.parameters["slope"]
    print(f"On a slope of 0.0525 rad: {orbit}")
    print(f"The period doubles at a slope of {doubling:.7f} rad.")

    figure, (cycle, circle, periods) = pyplot.subplots(
        1, 3, figsize=(12.5, 3.9), layout="constrained"
    )
    for leg in ("stance", "swing"):
        hm.plot_phase(orbit.trajectory, leg, f"{leg}_rate", cycle, label=f"{leg} leg")
    cycle.set(xlabel="angle (rad)", ylabel="rate (rad/s)", title="The passive cycle")
    slopes = np.linspace(0.0525, 0.0895, 38)
    family = orbit.follow("slope", slopes)
    for k in (0, 24, 37):
        hm.plot_multipliers(family[k], circle, label=f"slope {slopes[k]:.4f}")
    circle.legend(fontsize="small", loc="lower left")
    circle.set_title("Its multipliers")
    periods.plot(slopes, [o.period for o in family], color="black", lw=1, label="orbit of one step")
    x = orbit.x0
    for slope in slopes:
        run = hm.simulate(walker.with_parameters(slope=slope), x, (0, 200), stop_after=150)
        x, last = run.x_final, np.diff(run.event_times)[-16:]
        label = "simulated steps" if slope == slopes[0] else None
        periods.plot(np.full(16, slope), last, ".", color="#0072B2", ms=4, label=label)
    periods.axvline(doubling, color="#D55E00", ls="--", lw=1, label="multiplier −1")
    periods.set(xlabel="slope (rad)", ylabel="duration of a step (s)", title="Period doubling")
    periods.legend(fontsize="small")
    figure.savefig(out / "compass-gait.png", dpi=130)
    return {"period": orbit.period, "doubling": doubling}


def on_level_ground(out: Path) -> dict[str, Any]:
    walker = hm.library.compass_gait(slope=0)
    torque = walker["torque"]
    bounds = [torque >= -40, torque <= 40]
    step = ocp.Phase(
        "swing_phase", "heel_strike", 35, guess=[[-0.2, 0.2, 0.9, 0.4], [0.2, -0.2, 0.9, 0]]
    )
    plan = ocp.Problem(
        walker,
        [step],
        cost=torque**2,
        constraints=bounds,
        final=[walker["step_length"] == 0.4],
        duration=0.7,
        periodic=True,
    ).solve()
    reference = hm.Reference(plan.trajectory, periodic=True)
    gains = ocp.jump_lqr(reference, Q=[100, 100, 10, 10], R=0.01, dt=0.005, restart_clock=True)
    tracker = mpc.MPC(gains, constraints=bounds)

    before = hm.simulate(walker, reference.state(0), (0, 1.5), tracker)
    run = before.then(hm.simulate(walker, before.x_final + PUSH, (1.5, 7), resume=before))
    error = np.abs(run.events[-1].x_after - reference.state(0)).max()
    print(f"Pushed on level ground: {len(run.events)} steps, the last {error:.1e} off the plan.")
    axes = mpc.plot_tracking(run, reference, signals=["stance", "stance_rate", "torque"])
    axes[0].figure.suptitle("The planned gait on level ground, pushed at t = 1.5 s")
    axes[0].figure.savefig(out / "compass-gait-push.png", dpi=130)
    hm.animate(run, out / "compass-gait.gif", fps=15)
    return {"steps": len(run.events), "error": error}


def main(out: Path) -> dict[str, Any]:
    return passive(out) | on_level_ground(out)


if __name__ == "__main__":
    main(Path())
