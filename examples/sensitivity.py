"""Predict a perturbed run through two bounces on a moving table, to first and second order.

The usual expansion α + εz is wrong by a whole jump between a nominal event and the actual one.
About the extended arcs, the error falls as ε², and with second order as ε³.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import hybrid_models as hm

X0, DIRECTION, SPAN = np.array([0.52, 0.0]), np.array([1.0, 0.5]), (-0.28, 0.95)
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"


def worst_errors(linearization: hm.Linearization, size: float) -> list[float]:
    """Of α + εz, and of the predictions of order 1 and 2, over all times."""
    reference = linearization.reference
    run = hm.simulate(reference.system, X0 + size * DIRECTION, SPAN, rtol=1e-13, atol=1e-14)
    first, second = (linearization.predict(size * DIRECTION, order=order) for order in (1, 2))
    worst = np.zeros(3)
    for number, arc in enumerate(run.arcs):
        t = np.linspace(arc.t[0] + 1e-10, arc.t[-1] - 1e-10, 100)
        nominal = np.array([first.state(s, reference.arc_at(s)) for s in t])
        guesses = np.array([nominal, first.state(t, number), second.state(t, number)])
        worst = np.maximum(worst, np.abs(guesses - run.state(t)).max(axis=(1, 2)))
    return worst.tolist()


def main(out: Path) -> dict[str, Any]:
    table = hm.library.ball_on_table()
    reference = hm.Reference(hm.simulate(table, X0, SPAN, rtol=1e-13, atol=1e-14))
    linearization = hm.linearize(reference)
    figure, (height, speed, orders) = pyplot.subplots(
        1, 3, figsize=(12.5, 3.9), layout="constrained"
    )

    change = 0.08 * DIRECTION
    run, prediction = hm.simulate(table, X0 + change, SPAN), linearization.predict(change)
    hm.plot_signals(
        reference.trajectory, None, [height, speed], color="black", lw=1, label="nominal"
    )
    hm.plot_signals(run, None, [height, speed], color=BLUE, label="perturbed, ε = 0.08")
    for number, arc in enumerate(run.arcs):
        start, end = reference.span(number)
        wide = np.linspace(max(start - 0.08, SPAN[0]), min(end + 0.08, SPAN[1]), 100)
        t = np.linspace(arc.t[0], arc.t[-1], 10)
        for ax, extended, predicted in zip(
            (height, speed), reference.state(wide, number).T, prediction.state(t, number).T
        ):
            ax.plot(
                wide,
                extended,
                "--",
                color=ORANGE,
                lw=1,
                zorder=0,
                label=None if number else "extended",
            )
            ax.plot(
                t, predicted, "o", color=GREEN, ms=4, label=None if number else "linear prediction"
            )
            ax.set_xlabel("time (s)")
    height.legend(fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)

    sizes = np.logspace(-3.5, -1.5, 5)
    errors = np.array([worst_errors(linearization, size) for size in sizes]).T
    slopes = {}
    for name, error, colour in zip(
        ("usual", "first order", "second order"), errors, (ORANGE, GREEN, BLUE)
    ):
        slopes[name] = abs(np.polyfit(np.log(sizes), np.log(error), 1)[0])
        print(f"{name:13} error {error[0]:.1e} at size {sizes[0]:.1e}, order {slopes[name]:.2f}")
        label = f"{name.replace('usual', 'α + εz')}, slope {slopes[name]:.1f}"
        orders.loglog(sizes, error, "o-", color=colour, label=label)
    orders.set(xlabel="size of the perturbation ε", ylabel="worst error over all times")
    orders.legend(fontsize="small")
    figure.savefig(out / "sensitivity.png", dpi=130)
    return slopes


if __name__ == "__main__":
    main(Path())
