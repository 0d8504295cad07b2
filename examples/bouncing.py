"""Why references need extending, and what the Riccati jump does to the gain.

A ball that lands a moment late is still falling while its reference already rises. Compared by the
clock, the error is then about twice the impact speed, however small the delay.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

RULES = {"clock": "#D55E00", "event": "#0072B2", "nearest": "#009E73"}
BEFORE, AFTER = np.linspace(-0.8, 0, 400), np.linspace(0, 0.3, 100)


def switching(out: Path) -> dict[str, float]:
    """The order in ε of the peak feedback effort, for each switching rule."""
    ball = hm.library.bouncing_ball()
    reference = hm.Reference(hm.simulate(ball, [1, 0], (0, 1)))
    gains = ocp.jump_lqr(reference, Q=[100, 1], R=1, Qf=[100, 10])
    figure, (errors, efforts, peaks) = pyplot.subplots(
        1, 3, figsize=(12, 3.8), layout="constrained"
    )
    sizes, orders, impact = np.logspace(-4, -1, 4), {}, reference.span(0)[1]
    for (rule, colour), line in zip(RULES.items(), ("-", "-", "--")):
        tracker = mpc.LQR(gains, switching=rule)
        runs = [hm.simulate(ball, [1 + size, 0], (0, 1), tracker, rtol=1e-8) for size in sizes]
        largest = [max(np.abs(arc.u).max() for arc in run.arcs) for run in runs]
        orders[rule] = np.polyfit(np.log(sizes), np.log(largest), 1)[0]
        print(
            f"  {rule:8} peak effort {largest[0]:8.2g} at an error of 1e-4; "
            f"order {orders[rule]:.2f}"
        )
        peaks.loglog(sizes, largest, "o" + line, color=colour, label=rule)
        hm.plot_signals(runs[-1], "u", [efforts], color=colour, ls=line, label=rule)
        for number, arc in enumerate(runs[-1].arcs):
            t = np.linspace(arc.t[0], arc.t[-1], 2000)[1:-1]
            z = runs[-1].state(t) - reference.state(t, None if rule == "clock" else number)
            for side in (t < impact, t > impact) if rule == "clock" else (t >= 0,):
                errors.semilogy(t[side], np.linalg.norm(z[side], axis=1), line, color=colour)
    errors.set(xlabel="time (s)", ylabel="error norm", title="The error that the tracker sees")
    efforts.set(xlabel="time (s)", title="Its input, from 0.1 m too high")
    peaks.set(xlabel="initial error ε (m)", ylabel="peak input (m/s²)", title="The peak against ε")
    figure.savefig(out / "bouncing.png", dpi=130)
    return orders


def gain_sizes(
    system: hm.HybridSystem, Q: list[float], R: float, jump_map: str
) -> list[np.ndarray]:
    """The size of K at the times BEFORE and AFTER an impact at t = 2."""
    x0 = np.eye(len(Q))[0] * 9.81 * 2**2 / 2
    reference = hm.Reference(hm.simulate(system, x0, (0, 3.1)))
    gains = ocp.jump_lqr(reference, Q, R, Qf=Q, jump_map=jump_map)
    return [
        np.linalg.norm(gains.K(2 + t, arc), axis=(1, 2)) for arc, t in enumerate((BEFORE, AFTER))
    ]


def gains_at_impact(out: Path) -> dict[tuple[str, float], Any]:
    """K before the impact, relative to a design that ignores the jump: the last and the largest."""
    rows = {
        "ball, R = 1": (hm.library.bouncing_ball, [100.0, 1], 1.0),
        "ball, R = 0.001": (hm.library.bouncing_ball, [100.0, 1], 1e-3),
        "paddle, R = 1": (hm.library.juggler, [100.0, 100, 1, 1], 1.0),
    }
    figure, grid = pyplot.subplots(
        3, 3, figsize=(11, 7), sharex=True, sharey="row", layout="constrained"
    )
    ratios = {}
    for row, (name, (model, Q, R)) in zip(grid, rows.items()):
        for ax, e in zip(row, (0.3, 0.6, 1.0)):
            right, naive = (
                gain_sizes(model(restitution=e), Q, R, m) for m in ("saltation", "identity")
            )
            ax.plot(BEFORE, right[0], AFTER, right[1], color=RULES["event"])
            ax.plot(BEFORE, naive[0], "k--", AFTER, naive[1], "k--", lw=1)
            ax.set_title(f"input on the {name}, restitution {e}", fontsize="medium")
            relative = right[0] / naive[0]
            ratios[name, e] = relative[-1], relative.max()
            print(f"  {name:16} e = {e}: {relative[-1]:5.2f}, at most {relative.max():5.2f}")
        row[0].set(ylabel="size of K", yscale="log")
    figure.legend(
        grid[0, 0].lines[::2],
        ["with the Riccati jump", "ignoring the jump"],
        loc="outside upper center",
        ncols=2,
    )
    figure.supxlabel("time from the impact (s)", fontsize="medium")
    figure.savefig(out / "bouncing-gains.png", dpi=130)
    return ratios


def main(out: Path) -> dict[str, Any]:
    print("Switching rules:")
    orders = switching(out)
    print("The gain before an impact, relative to a design that ignores the jump:")
    ratios = gains_at_impact(out)
    print("It falls where the impact removes errors that the input would otherwise have to.")
    print("It rises where the impact is the input's only hold on the ball.")
    return {"orders": orders, "ratios": ratios}


if __name__ == "__main__":
    main(Path())
