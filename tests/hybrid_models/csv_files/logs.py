"""Logs as equipment writes them, made from closed forms and from runs."""

from functools import cache

import numpy as np

import hybrid_models as hm

BALL = hm.library.bouncing_ball()
G, E = 9.81, 0.8
FALL = np.sqrt(2 / G)
BOUNCES = FALL * np.array([1, 1 + 2 * E, 1 + 2 * E + 2 * E**2])


def ball(t):
    """The height and speed of a ball dropped from 1 m, for up to 2.2 s."""
    count = np.searchsorted(BOUNCES, t)
    since, launch = t - np.r_[-FALL, BOUNCES][count], G * FALL * E**count
    return launch * since - G * since**2 / 2, launch - G * since


def write(tmp_path, columns):
    """``columns`` by title, of numbers or of text."""
    cells = [np.asarray(column).tolist() for column in columns.values()]
    lines = [",".join(columns), *(",".join(map(str, row)) for row in zip(*cells))]
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return tmp_path / "log.csv"


def load_ball(tmp_path, t, z, v, system=BALL):
    return hm.load_csv(write(tmp_path, {"t": t, "z": z, "v": v, "u": 0 * t}), system)


def thermostat():
    heat = hm.symbols("heat")
    on, off = hm.Mode("on", [heat], [(30 - heat) / 2]), hm.Mode("off", [heat], [(10 - heat) / 3])
    jumps = [hm.Jump("stop", on, off, 22 - heat), hm.Jump("start", off, on, heat - 18)]
    return hm.HybridSystem([on, off], jumps)


def soft_ground():
    z, v = hm.symbols("z v")
    air, contact = hm.Mode("air", [z, v], [v, -G]), hm.Mode("contact", [z, v], [v, -G - 900 * z])
    jumps = [hm.Jump("in", air, contact, z), hm.Jump("out", contact, air, -z)]
    return hm.HybridSystem([air, contact], jumps)


def octagon():
    return hm.library.billiard([(np.cos(a), np.sin(a)) for a in np.arange(8) * np.pi / 4])


# The system, its start, how long it runs, each position's speed, and a sensor's usual error.
MODELS = {
    "ball": (lambda: BALL, [1, 0], 2, {"z": "v"}, 0.005),
    "table": (lambda: hm.library.ball_on_table(restitution=0.8), [0.9, 0], 1.5, {"z": "v"}, 0.005),
    "compass": (
        hm.library.compass_gait,
        [0, 0, 0.4, -2],
        2,
        {"stance": "stance_rate", "swing": "swing_rate"},
        0.003,
    ),
    "hopper": (hm.library.hopper, [0, 0.88, 3.79, 0], 1, {"z": "vz", "r": "r_rate"}, 0.001),
    "thermostat": (thermostat, [19], 3.3, {"heat": None}, 0.02),
    "octagon": (octagon, [0.3, 0.1, 1.3, 0.9], 2.6, {"x": "vx", "y": "vy"}, 0.003),
    "wheel": (hm.library.rimless_wheel, [0, 1.5], 2, {"theta": "omega"}, 0.003),
    "soft": (soft_ground, [0.5, 0], 1.3, {"z": "v"}, 0.002),
}


@cache
def run_of(name):
    make, start, duration, *_ = MODELS[name]
    return hm.simulate(make(), start, (0, duration))


def sampled(run, t):
    """A column for each signal, with NaN where the mode lacks it."""
    columns, numbers = {}, np.searchsorted(run.event_times, t, "right")
    for number, arc in enumerate(run.arcs):
        if (rows := numbers == number).any():
            values = np.hstack([run.state(t[rows]), run.input(t[rows])]).T
            for name, column in zip(arc.mode.state_names + arc.mode.input_names, values):
                columns.setdefault(name, np.full(len(t), np.nan))[rows] = column
    return columns


def differences(position, t):
    """Forward, backward and central; one-sided where a column begins or ends."""
    slopes = np.diff(position) / np.diff(t)
    forward, backward = np.r_[slopes, np.nan], np.r_[np.nan, slopes]
    forward = np.where(np.isnan(forward), backward, forward)
    backward = np.where(np.isnan(backward), forward, backward)
    return {"forward": forward, "backward": backward, "central": (forward + backward) / 2}
