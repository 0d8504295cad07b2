"""Hop over ground whose height the tracker does not know.

Flight has six Cartesian states and one input; stance has five polar states and two inputs. The
saltation matrices between them are rectangular, and nothing else changes.
"""

from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

STRIDE, PERIOD = 1.4, 0.75


def main(out: Path) -> dict[str, Any]:
    hopper = hm.library.hopper(actuated=True)
    swing, thrust, torque = hopper["swing"], hopper["thrust"], hopper["torque"]
    bounds = [thrust >= -600, thrust <= 600, torque >= -200, torque <= 200]
    lift = 0.15 * ca.sin(ca.pi * ocp.phase_time / ocp.phase_duration)
    flight = ocp.Phase(
        "flight",
        until="touchdown",
        guess=[[0, 0.95, 2, 2, 0.3, 0], [0.8, 0.95, 2, -2, -0.3, 0]],
        cost=(swing / 10) ** 2,
        constraints=[hopper["foot_height"] >= lift],
    )
    stance = ocp.Phase(
        "stance",
        until="liftoff",
        guess=[[1, -0.3, -2, 1.5, 1.1], [0.75, 0, 0, 2.5, 1.1], [1, 0.3, 2, 1.5, 1.1]],
        cost=(thrust / 100) ** 2 + (torque / 30) ** 2,
    )
    plan = ocp.Problem(
        hopper,
        [flight, stance],
        constraints=bounds,
        initial=[hopper["x"] == 0],
        final=[hopper["forward"] == STRIDE],
        duration=PERIOD,
        periodic=True,
        cyclic=["x"],
    ).solve()
    reference = hm.Reference(plan.trajectory, periodic=True)
    shapes = [matrix.shape for matrix in hm.linearize(reference).saltation]
    print(f"Flight lasts {plan.durations[0]:.3f} s and stance {plan.durations[1]:.3f} s.")
    print(f"The saltation matrices have the shapes {shapes}.")

    # No weight on the forward position: the hopper need not make up lost ground.
    Q = {"flight": [0, 10, 10, 1, 10, 0.1], "stance": [10, 10, 1, 10, 0.0]}
    R = {"flight": [1e-4], "stance": [1e-5, 1e-4]}
    gains = ocp.jump_lqr(reference, Q, R, dt=0.01, restart_clock=True)
    rough = hopper.with_parameters(ripple=0.05)

    print("tracker  hops  distance (m)  lowest height (m)")
    results, times = {}, np.linspace(0.2, 12, 2000)
    for name, kind in (("MPC", mpc.MPC), ("NMPC", mpc.NMPC)):
        run = hm.simulate(rough, reference.state(0.2), (0.2, 12), kind(gains, constraints=bounds))
        hops, distance = len(run.events) // 2, run.sample("forward", 12)[0]
        lowest = run.sample("height", times).min()
        results[name] = {"hops": hops, "distance": distance, "lowest": lowest}
        print(f"{name:7}{hops:6}{distance:14.1f}{lowest:19.2f}")

    axes = hm.plot_signals(run, ["height", "vx", "thrust", "torque"])
    axes[0].figure.suptitle("The NMPC over waves of ±5 cm; a signal exists only in its own mode")
    axes[0].figure.savefig(out / "hopper.png", dpi=130)
    ax = hm.plot_poses(run, np.arange(2.5, 5.5, 0.09))
    ax.set(xlabel="forward (m)", ylabel="height (m)")
    pyplot.savefig(out / "hopper-poses.png", dpi=130, bbox_inches="tight")
    hm.animate(run, out / "hopper.gif", t_span=(0.2, 6), fps=15)
    return results


if __name__ == "__main__":
    main(Path())
