"""The mirrored reference of billiards is a special case of the extended one.

Before extensions, billiard trackers mirrored the reference in the wall. That equals the extension
only for free motion and an elastic wall.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import hybrid_models as hm

CASES = {
    "elastic wall": {"restitution": 1.0},
    "lossy wall": {"restitution": 0.5},
    "elastic wall, gravity": {"restitution": 1.0, "gravity": 2.0},
}
PAST = 0.25  # seconds after the bounce


def main(out: Path) -> dict[str, Any]:
    figure, axes = pyplot.subplots(1, 3, figsize=(11, 4.4), sharey=True, layout="constrained")
    print(f"Largest gap to the extension within {PAST} s of the bounce:")
    print(f"{'':22}{'mirrored':>10}{'corrected':>11}")
    gaps = {}
    for ax, (name, parameters) in zip(axes, CASES.items()):
        table = hm.library.billiard(**parameters)
        run = hm.simulate(table, [0.1, 0.5, 0.8, -1.0], (0, 0.9))
        t = run.events[0].time + np.linspace(0, PAST, 9)
        extended = hm.Reference(run).state(t, arc=0)

        # The wall is y = 0, so a mirror flips y and vy. Dividing by e undoes the wall's loss too.
        e = parameters["restitution"]
        mirrored = run.state(t) * [1, -1, 1, -1]
        corrected = mirrored / [1, e, 1, e]
        gaps[name] = [np.abs(guess - extended).max() for guess in (mirrored, corrected)]
        print(f"{name:22}{gaps[name][0]:10.1e}{gaps[name][1]:11.1e}")

        ax.axhspan(-0.55, 0, color="#eeeeee")
        hm.plot_phase(run, "x", "y", ax, color="black", label="reference")
        ax.plot(*extended[:, :2].T, "--", color="#D55E00", label="extension")
        ax.plot(*mirrored[:, :2].T, "o", color="#0072B2", mfc="none", label="mirrored")
        ax.plot(*corrected[:, :2].T, "+", color="#009E73", label="mirrored, divided by e")
        ax.set(title=name, aspect="equal", xlim=(0, 1), ylim=(-0.55, 0.7))
        ax.get_legend().remove()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    print(f"Under gravity the speeds differ by 2 g |t - tau| = {2 * 2.0 * PAST:g} m/s.")
    figure.savefig(out / "billiard.png", dpi=130)

    pentagon = [(np.cos(a), np.sin(a)) for a in np.arange(5) * 2 * np.pi / 5]
    game = hm.simulate(hm.library.billiard(pentagon), [0, 0, 1.7, 0.9], (0, 4))
    hm.animate(game, out / "billiard.gif")
    return gaps


if __name__ == "__main__":
    main(Path())
