"""Juggle with no sensor: a paddle that is slowing down at the hit steadies the ball by itself.

A late ball meets a slower paddle, flies less high and comes back sooner. Too much of that
overcorrects. The multipliers say how much is right.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from scipy.optimize import minimize_scalar

import hybrid_models as hm

PERIOD = 2 * np.pi / 10  # of the paddle, which moves as amplitude · sin(10 t)


def acceleration(orbit: hm.Orbit) -> float:
    """Of the paddle at the hit."""
    return orbit.trajectory.sample("table_acceleration", orbit.trajectory.t_span[0])[0]


def unsteadiness(orbit: hm.Orbit) -> float:
    """The squared error that a unit disturbance leaves, summed over the next 100 hits."""
    monodromy = hm.sensitivity(orbit.trajectory).dx_dx0
    return sum(np.sum(np.linalg.matrix_power(monodromy, k) ** 2) for k in range(100))


def errors_by_hit(orbit: hm.Orbit, hits: int) -> np.ndarray:
    """How far from its nominal time each hit is, after a throw 5 mm/s too fast."""
    start = orbit.trajectory.t_span[0]
    span = start, start + (hits + 0.5) * PERIOD
    run = hm.simulate(
        orbit.trajectory.system, orbit.x0 + np.array([0, 0.005]), span, stop_after=hits
    )
    return np.abs(run.event_times - start - PERIOD * np.arange(1, hits + 1))


def main(out: Path) -> dict[str, Any]:
    table = hm.library.ball_on_table()
    orbit = hm.periodic_orbit(table, [0.04, 3.1], period=PERIOD, t0=0.04)
    family = orbit.follow("amplitude", 0.1028 + 0.055 * np.linspace(0, 1, 40) ** 2)
    edge = orbit.stability_limit("amplitude", toward=0.16)

    found = minimize_scalar(
        lambda amplitude: unsteadiness(orbit.follow("amplitude", [amplitude])[0]),
        bounds=(0.103, 0.149),
        method="bounded",
        options={"xatol": 1e-6},
    )
    best = orbit.follow("amplitude", [found.x])[0]
    radius = np.abs(best.multipliers).max()

    figure, (sizes, circle, decay) = pyplot.subplots(
        1, 3, figsize=(12.5, 3.9), layout="constrained"
    )
    sizes.plot(
        [acceleration(o) for o in family], [np.abs(o.multipliers) for o in family], color="#0072B2"
    )
    sizes.axhline(1, color="black", lw=0.8)
    sizes.axvspan(acceleration(edge), 0, color="#eeeeee", label="stable")
    sizes.plot(acceleration(best), radius, "o", color="#009E73", label="most stable")
    sizes.set(xlabel="paddle's acceleration at the hit (m/s²)", ylabel="size of the multipliers")
    sizes.legend(fontsize="small")
    choices = {"#D55E00": family[-3], "#009E73": best, "#0072B2": family[0]}
    for colour, choice in choices.items():
        label = f"{acceleration(choice):.1f} m/s²"
        hm.plot_multipliers(choice, circle, color=colour)
        hits = 20 if choice.stable else 8
        decay.semilogy(
            np.arange(1, hits + 1),
            errors_by_hit(choice, hits),
            "o-",
            color=colour,
            ms=3,
            label=label,
        )
    decay.set(xlabel="hit", ylabel="error in the hit's time (s)", xticks=range(0, 21, 5))
    decay.legend(fontsize="small")
    figure.savefig(out / "open-loop-juggling.png", dpi=130)
    dropped = hm.simulate(best.trajectory.system, [0.6, 0], (-0.28, 3.5))
    hm.animate(dropped, out / "open-loop-juggling.gif")

    errors = errors_by_hit(best, 20)
    simulated = (np.linalg.norm(errors[15:]) / np.linalg.norm(errors[:5])) ** (1 / 15)
    print(f"Stable for accelerations at the hit from {acceleration(edge):.2f} to 0 m/s^2.")
    print(f"Most stable at {acceleration(best):.2f} m/s^2 (amplitude {found.x:.4f} m).")
    print(f"There errors shrink by {radius:.3f} per hit; the simulation gives {simulated:.3f}.")
    print("No motion does better: the multipliers' product is the restitution squared.")
    return {"edge": acceleration(edge), "radius": radius, "simulated": simulated}


if __name__ == "__main__":
    main(Path())
