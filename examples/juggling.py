"""Throw a ball higher and keep juggling, within the paddle's stroke: LQR, MPC and NMPC.

The whole method, in order: declare the model, plan, extend the plan into a reference, design gains
with the jump in the Riccati equation, and track.
"""

from pathlib import Path
from typing import Any

import numpy as np

import hybrid_models as hm
import mpc
import ocp

STROKE = 0.06  # m, to either side
START = [0.95, 0.0, 0.0, 0.0]  # the ball is 17 cm too high, so the first hit comes late


def main(out: Path) -> dict[str, Any]:
    zb, zp, vb, vp, u, e = hm.symbols("zb zp vb vp u e")
    flight = hm.Mode(
        "flight",
        x=[zb, zp, vb, vp],
        u=[u],
        flow=[vb, vp, -9.81, u],
        units={"zb": "m", "zp": "m", "vb": "m/s", "vp": "m/s", "u": "m/s²"},
        drawing=[[(-0.15, zp), (0.15, zp)], [(0, zb)]],
    )
    hit = hm.Jump("hit", flight, flight, guard=zb - zp, reset=[zb, zp, vp - e * (vb - vp), vp])
    juggler = hm.HybridSystem([flight], [hit], parameters={e: 0.8})
    bounds = [u >= -20, u <= 20]
    stroke = [zp >= -STROKE, zp <= STROKE]

    # A steady juggle 1 m high, and a climb to it in three hits from one 0.78 m high.
    throw = ocp.Phase(flight, until=hit, intervals=40)
    steady = ocp.Problem(
        juggler, [throw], cost=u**2, initial=[zp == 0], t0=2.1, duration=0.9, periodic=True
    ).solve()
    before_hit = steady.trajectory.events[0].x_before
    climb = ocp.Problem(
        juggler,
        [ocp.Phase(flight, until=hit, guess=[[0.78, 0, 0, 0], [0, 0, -4, 0.5]]), throw, throw],
        cost=u**2,
        constraints=[zp >= -0.05, zp <= 0.05],
        x0=[0.78, 0, 0, 0],
        final=[flight.x == before_hit],
        duration=2.1,
    ).solve()
    repeated = hm.Reference(steady.trajectory, periodic=True)
    juggle = hm.simulate(juggler, repeated.state(2.1), (2.1, 6.15), control=repeated)
    reference = hm.Reference(climb.trajectory.then(juggle))

    Q, R = [10, 10, 1, 1], 0.1
    final_weight = ocp.jump_lqr(repeated, Q, R, dt=0.01).P(6.15)
    gains = ocp.jump_lqr(reference, Q, R, Qf=final_weight, dt=0.01)
    trackers = {
        "LQR": mpc.LQR(gains, constraints=bounds),
        "MPC": mpc.MPC(gains, horizon=80, constraints=bounds + stroke),
        "NMPC": mpc.NMPC(gains, constraints=bounds + stroke),
    }

    print(f"The paddle may move {1000 * STROKE:.0f} mm. The ball starts 0.17 m too high.")
    print("tracker  hits  largest stroke (mm)  final error")
    runs, results, axes = {}, {}, None
    for name, tracker in trackers.items():
        run = runs[name] = hm.simulate(juggler, START, (0, 6.15), control=tracker)
        reach = np.abs(run.sample(zp, np.linspace(0, 6.15, 6151))).max()
        error = np.abs(run.x_final - reference.state(6.15)).max()
        results[name] = {"hits": len(run.events), "stroke": reach, "error": error}
        print(f"{name:7}{len(run.events):6}{1000 * reach:21.1f}{error:13.1e}")
        axes = hm.plot_signals(run, [zb, zp, u], axes, label=name, lw=1.3)

    assert axes is not None
    for limit in (-STROKE, STROKE):
        axes[1].axhline(limit, color="black", ls=":", lw=1)
    axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    axes[0].figure.suptitle("Ball (zb) and paddle (zp): only the two MPCs keep to the stroke")
    axes[0].figure.savefig(out / "juggling-trackers.png", dpi=130)

    first_hits = hm.simulate(juggler, START, (0, 2.5), control=trackers["MPC"])
    axes = mpc.plot_tracking(first_hits, reference, signals=[zb, vb, zp, u])
    axes[0].figure.suptitle(
        "Tracking through impacts: ball height zb and speed vb, paddle height zp, input u"
    )
    late = first_hits.events[0].time
    for ax, point, place, words in (
        (
            axes[1],
            (late, -4.5),
            (0.53, -5.6),
            "late hit: the plant\nfollows the extension",
        ),
        (
            axes[4],
            (late, 8.0),
            (0.6, 1.5),
            "by the clock, a late hit\nlooks like a huge error",
        ),
    ):
        ax.annotate(words, point, place, arrowprops={"arrowstyle": "->"}, fontsize="small")
    axes[0].figure.savefig(out / "juggling.png", dpi=130)
    hm.animate(first_hits, out / "juggling.gif")
    return results


if __name__ == "__main__":
    main(Path())
