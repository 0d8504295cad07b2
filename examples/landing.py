"""A robot lands on both feet at once, and is tracked with either foot first.

Between the two impacts one leg has stopped and the other has not, so the robot is far from the
reference on both sides of the landing, however little it was tilted. A tracker that ignores that
time gives a kick. Saltus's trackers feed back only what neither impact can change.
"""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

import casadi as ca
import numpy as np
from matplotlib import pyplot

import hybrid_models as hm
import mpc
import ocp

TRUNK, INERTIA, FOOT, ROTOR = 10.0, 0.3, 0.5, 1.5  # kg, kg m², kg, and kg at each leg's drive
HIP, LEG, DROP = 0.25, 0.5, 0.3  # m: from the trunk's centre, at rest, and below the feet
FEET, DURATION, DT = ("left", "right"), 0.8, 0.002
SETTLING = 0.01  # s: five time constants of the soft contacts
SALTUS = "Saltus's LQR"
TILTS = (0.04, 0.01, 0.0025)
ONE_LEG = f"""
<body pos="{{1}} 0 0"><joint type="slide" axis="0 0 -1" armature="{ROTOR}"/>
  <inertial pos="0 0 0" mass="{FOOT}" diaginertia="1e-6 1e-6 1e-6"/>
  <geom name="{{0}}" size="0.01" conaffinity="0"/>
</body>"""
ROBOT = f"""
<mujoco>
  <option timestep="0.0002"/>
  <default><geom condim="1" solref="0.002 1"/></default>
  <worldbody>
    <geom type="plane" pos="0 0 -0.01" size="0 0 1"/>
    <body>
      <joint type="slide" axis="0 0 1"/><joint axis="0 -1 0"/>
      <inertial pos="0 0 0" mass="{TRUNK}" diaginertia="{INERTIA} {INERTIA} {INERTIA}"/>
      {ONE_LEG.format("left", -HIP)}{ONE_LEG.format("right", HIP)}
    </body>
  </worldbody>
</mujoco>"""


def robot() -> hm.HybridSystem:
    """A trunk that rises and pitches, on two telescopic legs that each push with a force."""
    height, pitch, *lengths = q = hm.symbols("height pitch left_length right_length")
    climb, spin, *rates = v = hm.symbols("climb spin left_rate right_rate")
    forces = hm.symbols("left_push right_push")
    kinetic, potential = (TRUNK * climb**2 + INERTIA * spin**2) / 2, 9.81 * TRUNK * height
    contacts, drawing = [], [[(-0.6, 0), (0.6, 0)]]
    for name, side, length, rate in zip(FEET, (-HIP, HIP), lengths, rates):
        hip = ca.vertcat(side * ca.cos(pitch), height + side * ca.sin(pitch))
        foot = hip + length * ca.vertcat(ca.sin(pitch), -ca.cos(pitch))
        kinetic += (FOOT * ca.sumsqr(hm.mechanics.velocity(foot, q, v)) + ROTOR * rate**2) / 2
        potential += 9.81 * FOOT * foot[1]
        contacts.append(hm.mechanics.Contact(name, gap=foot[1]))
        drawing.append([(0, height), hip, foot])
    mechanism = hm.mechanics.Mechanism(q, v, kinetic, potential, [0, 0, *forces])
    return hm.mechanics.contact_system(mechanism, contacts, forces, drawing=drawing)


def plan_landing(system: hm.HybridSystem) -> hm.Reference:
    """Fall with the legs out, then come to stand with the least effort."""
    dropped, standing = ([LEG + above, 0, LEG, LEG, 0, 0, 0, 0] for above in (DROP, 0))
    state = ca.vertcat(*(system[name] for name in system.mode("free").state_names))
    phases = [
        ocp.Phase("free", duration=0.25, intervals=10),
        ocp.Phase("left+right", duration=0.5, intervals=25),
    ]
    effort = system["left_push"] ** 2 + system["right_push"] ** 2
    problem = ocp.Problem(system, phases, effort / 1e4, x0=dropped, final=[state == standing])
    return hm.Reference(problem.solve().trajectory)


class Blind:
    """Takes the landing for one impact: the one that the jumps ``heeded`` have in their names."""

    def __init__(self, tracker: mpc.Tracker, heeded: str) -> None:
        self.tracker, self.heeded = tracker, heeded
        self.dt, self.reset, self.step = tracker.dt, tracker.reset, tracker.step

    def on_jump(self, t: float, name: str) -> None:
        if self.heeded in name:
            self.tracker.on_jump(t, "free -> left+right")


Controller = mpc.Tracker | Blind
Plant = Callable[[Controller, np.ndarray], tuple[np.ndarray, np.ndarray]]


def in_saltus(system: hm.HybridSystem) -> Plant:
    def run(controller: Controller, x0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The impacts' times, and a log with rows of time, state and input."""
        found = hm.simulate(system, x0, (0, DURATION), controller)
        rows = [np.column_stack([arc.t, arc.x, arc.u]) for arc in found.arcs]
        return found.event_times, np.vstack([*(each[:-1] for each in rows), rows[-1][-1]])

    return run


def in_mujoco(mujoco: ModuleType) -> Plant:
    """There an impact takes milliseconds. So the first is reported as it begins, and the last
    only when the ground has settled under both feet."""
    model = mujoco.MjModel.from_xml_string(ROBOT)

    def run(controller: Controller, x0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        data, mode, times, log = mujoco.MjData(model), "free", [], []
        data.qpos[:], data.qvel[:] = np.split(x0, 2)
        controller.reset(0.0)
        both = np.inf  # since when both feet have touched
        for tick in range(round(DURATION / model.opt.timestep)):
            mujoco.mj_step1(model, data)
            touching = {model.geom(geom).name for pair in data.contact.geom for geom in pair}
            both, down = min(both, data.time) if touching >= {*FEET} else both, mode
            if mode == "free":
                down = next((foot for foot in FEET if foot in touching), mode)
            elif data.time > both + SETTLING:
                down = "left+right"
            if down != mode:
                controller.on_jump(data.time, f"{mode} -> {down}")
                times.append(data.time)
            if down != mode or tick % round(DT / model.opt.timestep) == 0:
                x = np.r_[data.qpos, data.qvel]
                data.qfrc_applied[2:] = controller.step(data.time, x)
                log.append(np.r_[data.time, x, data.qfrc_applied[2:]])
            mode = down
            mujoco.mj_step2(model, data)
        return np.array(times), np.array(log)

    return run


def beyond(log: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """How far a leg's push is outside the ``planned`` ones on the two sides of the landing."""
    pushes = log[:, -2:]
    return np.abs(pushes - pushes.clip(planned.min(axis=0), planned.max(axis=0))).max(axis=1)


def measure(run: Plant, controller: Controller, reference: hm.Reference) -> dict[str, np.ndarray]:
    """By the foot that is first and by the tilt: the peak of ``beyond`` between the impacts and
    just after them, and the final error. ``trace`` has it against time, for the second tilt."""
    landing = reference.span(0)[1]
    planned = np.array([reference.input(landing, arc) for arc in (0, 1)])
    found = {name: np.zeros((2, len(TILTS))) for name in ("between", "after", "error")}
    for side, k in np.ndindex(2, len(TILTS)):
        tilt = (1 - 2 * side) * TILTS[k]
        times, log = run(controller, reference.state(0) + tilt * np.eye(8)[1])
        t, excess = log[:, 0], beyond(log, planned)
        found["between"][side, k] = excess[(times[0] <= t) & (t < times[-1])].max()
        found["after"][side, k] = excess[(times[-1] <= t) & (t < times[-1] + 3 * DT)].max()
        found["error"][side, k] = np.abs(log[-1, 1:9] - reference.state(DURATION)).max()
        if (side, k) == (0, 1):
            found["trace"], found["last"] = np.array([t - times[0], excess]), np.ptp(times)
    return found


def draw(results: dict[str, Any], path: Path) -> None:
    figure = pyplot.figure(figsize=(8, 2.6 * len(results) + 0.4), layout="constrained")
    rows = figure.subplots(len(results), 2, squeeze=False)
    for (plant, by_name), (in_time, by_tilt) in zip(results.items(), rows):
        for (name, found), colour in zip(by_name.items(), ("#0072B2", "#D55E00", "#009E73")):
            t, excess = found["trace"]
            in_time.step(1e3 * t, excess, where="post", color=colour, lw=1.2, label=name)
            by_tilt.loglog(TILTS, found["between"].max(axis=0), "o-", color=colour, ms=4)
        in_time.axvspan(0, 1e3 * by_name[SALTUS]["last"], color="0.92", lw=0)
        in_time.set(xlim=(-3, 22), ylabel=f"{plant}\npush beyond the plan (N)")
        by_tilt.set(ylabel="peak between the impacts (N)", xticks=TILTS, xticklabels=TILTS)
        by_tilt.minorticks_off()
        by_tilt.set_ylim(1, 2000)
    rows[-1, 0].set_xlabel(f"time since the first impact (ms), at a tilt of {TILTS[1]}")
    rows[-1, 1].set_xlabel("tilt at the start (rad)")
    handles = rows[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)


def main(out: Path) -> dict[str, Any]:
    system = robot()
    reference = plan_landing(system)
    gains = ocp.jump_lqr(reference, Q=[1000] * 4 + [10] * 4, R=1e-4, dt=DT)
    controllers: dict[str, Controller] = {
        SALTUS: mpc.LQR(gains),
        "switched at the first impact": Blind(mpc.LQR(gains), "free ->"),
        "switched at the last impact": Blind(mpc.LQR(gains), "-> left+right"),
    }
    plants = {"rigid contacts": in_saltus(system)}
    try:
        import mujoco
    except ImportError:
        print('For soft contacts too, run in the Saltus checkout: pip install ".[mujoco]"')
    else:
        plants["MuJoCo"] = in_mujoco(mujoco)

    print(f"The largest push beyond the plan (N), for tilts of {TILTS[0]} and {TILTS[-1]} rad")
    print(f"{'':46}between the impacts     just after   final error")
    results: dict[str, Any] = {plant: {} for plant in plants}
    for (plant, run), (name, controller) in product(plants.items(), controllers.items()):
        found = results[plant][name] = measure(run, controller, reference)
        peaks = (found[when].max(axis=0)[[0, -1]] for when in ("between", "after"))
        columns = "".join(
            f"{large:{width}.0f}{small:6.0f}" for (large, small), width in zip(peaks, (13, 9))
        )
        print(f"{plant:16}{name:30}{columns}{found['error'].max():14.0e}")
    draw(results, out / "landing.png")
    return results


if __name__ == "__main__":
    main(Path())
