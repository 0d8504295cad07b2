"""A plant that declares the model's machine in another way must behave as the model itself does."""

import functools

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp

z, v, w, a, b = hm.symbols("z v w a b")
START = {"z": 0.1, "v": 0.8, "w": 0.3, "heat": 0.0}


def machine(states="z v w", inputs="a b", later=None, modes=("out", "back"), **renamed):
    """A cart that hits a wall, and a wheel. ``later`` has the lists of the second mode."""
    s = {name: ca.SX.sym(renamed.get(name, name)) for name in [*START, "a", "b"]}
    rates = {"z": s["v"], "v": s["a"] - s["w"] / 4, "w": 2 * s["b"] - s["w"], "heat": s["a"] ** 2}
    lists = [
        [each.split() for each in pair] for pair in [(states, inputs), later or (states, inputs)]
    ]
    out, back = (
        hm.Mode(name, [s[n] for n in x], [rates[n] for n in x], [s[n] for n in u])
        for name, (x, u) in zip(modes, lists)
    )
    reset = [-s[n] / 2 if n == "v" else s[n] for n in lists[1][0]]
    return hm.HybridSystem([out, back], [hm.Jump("hit", out, back, 0.5 - s["z"], reset)])


MODEL = machine()
PLANTS = {
    "reordered": {"states": "w z v", "inputs": "b a"},
    "reordered by mode": {"states": "v w z", "later": ("z w v", "b a")},
    "partly renamed": {"states": "w v z", "inputs": "b a", "w": "spin", "b": "torque"},
    "all renamed": {"z": "p", "v": "q", "w": "r", "a": "f", "b": "g"},
    "larger": {"states": "heat v z w", "inputs": "b a"},
    "other mode names": {"states": "w z v", "modes": ("go", "return"), "later": ("v z w", "b a")},
}
LIMITS = [a <= 0.6, b >= -0.4]


@functools.cache
def gains(dt=0.05):
    reference = hm.Reference(hm.simulate(MODEL, [0, 1, 0], (0, 1), [0.5, -0.2]))
    return ocp.jump_lqr(reference, Q=[10, 2, 1], R=[0.1, 0.3], dt=dt)


def start(declared):
    return [START[name] for name in declared.get("states", "z v w").split()]


def signals(run, declared):
    names = [declared.get(name, name) for name in "zvwab"]
    return run.sample([ca.SX.sym(name) for name in names], [0.12, 0.33, 0.77, 0.99])


def assert_as_on_the_model(controller, declared):
    expected = signals(hm.simulate(MODEL, start({}), (0, 1), controller), {})
    run = hm.simulate(machine(**declared), start(declared), (0, 1), controller)
    assert signals(run, declared) == pytest.approx(expected, abs=1e-7)


def filtered(system=MODEL, declared=None, **settings):
    ekf = mpc.EKF(system, [z, w], 1e-6, start(declared or {}), 1e-4, **settings)
    return mpc.OutputFeedback(mpc.LQR(gains(), LIMITS), ekf)


@pytest.mark.parametrize("plant", PLANTS)
def test_lqr(plant):
    assert_as_on_the_model(mpc.LQR(gains(), LIMITS), PLANTS[plant])


CONTROLLERS = {
    "continuous": lambda: mpc.LQR(gains(None)),
    "clock": lambda: mpc.LQR(gains(), switching="clock"),
    "fixed": lambda: mpc.LQR(ocp.fixed_gains(gains().reference, [[3, 2, 0], [0, 0, 1]], 0.05)),
    "MPC": lambda: mpc.MPC(gains(), 5, LIMITS),
    "NMPC": lambda: mpc.NMPC(gains(), 5, LIMITS),
    "filter": lambda: filtered().simulated(),
    "filter with a contact sensor": lambda: filtered(contact_sensor=1e-3).simulated(),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k == "NMPC")) for k in CONTROLLERS]
)
def test_other_controllers(kind):
    assert_as_on_the_model(
        CONTROLLERS[kind](), {"states": "heat v z w", "later": ("w z heat v", "b a")}
    )


def test_plant_follows_the_plan_in_closed_form():
    model = hm.HybridSystem([hm.Mode("moving", [z, v], [v, a], [a])])
    plant = hm.HybridSystem([hm.Mode("moving", [v, z], [a, v], [a])])
    motion = hm.simulate(model, [0, 0], (0, 1), lambda t: 6 - 12 * t)
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(motion), Q=10, R=0.1, dt=0.01))
    run = hm.simulate(plant, [0, 0], (0, 1), tracker)
    assert run.sample([z, v], [0.5, 1]).ravel() == pytest.approx([0.5, 1.5, 1, 0], abs=1e-3)


def test_estimator_and_tracker_of_different_systems():
    declared = PLANTS["reordered by mode"]
    runs = [
        hm.simulate(MODEL, start({}), (0, 1), loop.simulated())
        for loop in (filtered(), filtered(machine(**declared), declared))
    ]
    assert signals(runs[1], {}) == pytest.approx(signals(runs[0], {}), abs=1e-7)


def test_output_feedback_given_as_it_is_measures_by_name():
    assert_as_on_the_model(filtered(), PLANTS["reordered"])


class Wrapper:
    def __init__(self, inner, shows):
        self.inner, self.shows, self.dt = inner, shows, inner.dt
        self.reset, self.on_jump = inner.reset, inner.on_jump

    def __getattr__(self, name):
        if name not in self.shows:
            raise AttributeError(name)
        return getattr(self.inner, name)

    def step(self, t, x):
        return self.inner.step(t, x).tolist()


@pytest.mark.parametrize("shows", ["reference", "mode"])
@pytest.mark.parametrize("plant", ["reordered by mode", "other mode names"])
def test_wrapper_that_shows_another_order_is_warned(shows, plant):
    wrapper, declared = Wrapper(mpc.LQR(gains()), [shows]), PLANTS[plant]
    assert_as_on_the_model(wrapper, {})
    with pytest.warns(hm.HybridWarning, match="must rearrange them itself"):
        hm.simulate(machine(**declared), start(declared), (0, 0.1), wrapper)


def test_own_step_that_rearranges_is_not_rearranged_again():
    class Adapted(mpc.LQR):
        def step(self, t, x):
            return super().step(t, x[[2, 1, 0]])

    expected = hm.simulate(MODEL, [0.1, 0.8, 0.3], (0, 1), mpc.LQR(gains())).x_final
    with pytest.warns(hm.HybridWarning, match=r"states \[w, v, z\]"):
        run = hm.simulate(machine("w v z"), [0.3, 0.8, 0.1], (0, 1), Adapted(gains()))
    assert run.x_final[::-1] == pytest.approx(expected)


def test_own_step_for_a_larger_plant_gets_the_whole_state():
    class Derated(mpc.LQR):
        def step(self, t, x):
            self.heat = x[3]
            return super().step(t, x[:3])

    tracker = Derated(gains())
    run = hm.simulate(machine("z v w heat"), [0.1, 0.8, 0.3, 0], (0, 1), tracker)
    assert tracker.heat == pytest.approx(run.sample("heat", 0.95)[0])


def test_ambiguous_plant_is_refused():
    plant = machine("v w z", v="speed", w="spin")
    with pytest.raises(hm.ArgumentError, match=r"v could be speed or spin\. Give the same signal"):
        hm.simulate(plant, [1, 0, 0], (0, 1), mpc.LQR(gains()))


@pytest.mark.parametrize("plant", ["partly renamed", "larger", "other mode names"])
def test_picture_is_that_of_the_model(plant):
    tracker, pictures = mpc.LQR(gains(), LIMITS), []
    for declared in ({}, PLANTS[plant]):
        run = hm.simulate(machine(**declared), start(declared), (0, 1), tracker)
        axes = mpc.plot_tracking(run, tracker.reference, [declared.get(n, n) for n in "wab"])
        lines = [line.get_ydata() for ax in axes for line in ax.lines if len(line.get_ydata())]
        pictures.append([(np.nanmin(y), np.nanmax(y)) for y in lines])
        assert np.nanmax(axes[2].lines[3].get_ydata()) == -0.4
        plt.close("all")
    assert np.array(pictures[1]) == pytest.approx(np.array(pictures[0]), abs=1e-4)


def test_guess_from_another_system():
    declared, phases = PLANTS["larger"], [ocp.Phase("out", intervals=4)]
    guess = hm.simulate(machine(**declared), start(declared), (0, 0.2), [-2, 3])
    # Each input has a well at either sign, so the answer shows where the solver began.
    cost = (a**2 - 9) ** 2 + (b**2 - 4) ** 2
    plan = ocp.Problem(MODEL, phases, cost, x0=start({}), duration=0.2).solve(guess)
    assert plan.trajectory.input(0.1) == pytest.approx([3, -2], abs=1e-4)


def trials(declared, tracker, **disturbances):
    scenario = mpc.Scenario((0, 1), push_time=(0.1, 0.9), **disturbances)
    found = mpc.campaign(tracker, scenario, 3, plant=machine(**declared), workers=1).trials
    assert {trial.outcome for trial in found} <= {"recovered", "not recovered"}
    return np.array(
        [[t.recovered, t.cost, t.peak_input, t.worst_violation, t.final_error] for t in found]
    )


@pytest.mark.parametrize("plant", PLANTS)
def test_campaign_gives_the_trials_of_the_model(plant):
    declared, tracker = PLANTS[plant], mpc.MPC(gains(), 3, [*LIMITS, w + b / 10 >= -0.15])
    settings = {
        "initial_error": [0.02, 0.1, 0.3],
        "push": [0, 0.05, 0.01],
        "noise": [1e-3, 1e-2, 0],
        "delay": 0.1,
        "late_detection": 0.06,
    }
    expected = trials({}, tracker, tolerance={"z": 0.01, "w": 0.12}, **settings)
    tolerance = {declared.get("z", "z"): 0.01, declared.get("w", "w"): 0.12}
    assert set(expected[:, 0]) == {0, 1} and expected[:, 3].any()
    assert trials(declared, tracker, tolerance=tolerance, **settings) == pytest.approx(expected)


def test_late_detection_between_modes_of_different_order():
    declared = {"later": ("w z v", "b a")}
    motion = hm.simulate(machine(**declared), [0, 1, 0], (0, 1), gains().reference)
    Q, R = {"out": [10, 2, 1], "back": [1, 10, 2]}, {"out": [0.1, 0.3], "back": [0.3, 0.1]}
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(motion), Q, R, dt=0.05))
    settings = {"initial_error": 0.05, "delay": 0.1, "late_detection": 0.1}
    expected = trials({}, mpc.LQR(gains()), **settings)
    assert trials(declared, tracker, **settings) == pytest.approx(expected)


def test_ignored_jump_carries_states_by_name():
    found = []
    for declared in ({}, {"later": ("w z v", "a b")}):
        motion = hm.simulate(machine(**declared), [0, 1, 0], (0, 1), [0.5, -0.2])
        found.append(ocp.jump_lqr(hm.Reference(motion), 1, 1, dt=0.05, jump_map="identity").K(0.2))
    assert found[1] == pytest.approx(found[0])
