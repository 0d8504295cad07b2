"""A contact system is built lazily, and the rest of Saltus takes it like any other."""

import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
import mpc
from hybrid_models.mechanics import Contact, Mechanism, contact_system

from .scenes import G, block, modes, point, push, spin, t, tilt, vx, vy, x, y

TOSS = np.array([0, 0.4, 0.3, 1.5, 0, -1.0])
e, mu = hm.symbols("e mu")
CORNERS = [
    point(a, b) for a, b in [(-0.2, -0.1), (0.2, -0.1), (0.2, 0.1), (-0.2, 0.1), (-0.2, -0.1)]
]


def crate(restitution=0.0):
    values = {mu: 0.3, e: restitution}
    return block(
        0.2, 0.1, mu, restitution=e, parameters=values, drawing=[CORNERS], units={"x": "m"}
    )


@pytest.fixture(scope="module")
def tossed():
    return hm.simulate(crate(), TOSS, (0, 1))


def row(count):
    q, v = ca.SX.sym("q", count), ca.SX.sym("v", count)
    balls = Mechanism(q, v, ca.sumsqr(v) / 2, G * ca.sum1(q))
    return contact_system(balls, [Contact(f"c{k}", q[k]) for k in range(count)])


def test_twenty_contacts_build_only_the_modes_that_are_met():
    system = row(20)
    assert [mode.name for mode in system.modes] == ["free"]
    run = hm.simulate(system, np.r_[0.1, 0.2, 0.2, np.full(17, 9.0), np.zeros(20)], (0, 1))
    assert modes(run) == [mode.name for mode in system.modes] == ["free", "c0", "c0+c1+c2"]
    assert [jump.name for jump in system.jumps] == ["free -> c0", "c0 -> c0+c1+c2"]
    assert system.mode("c7+c3") is system.mode("c3+c7")


def test_every_jump_is_found_again_by_its_name_and_resets_as_the_run_did():
    run, fresh = hm.simulate(crate(0.4), TOSS, (0, 0.6)), crate(0.4)
    assert any("(" in event.jump.name for event in run.events)
    for event in {event.jump.name: event for event in run.events}.values():
        jump = fresh.jump(event.jump.name)
        reset = ca.Function("reset", [jump.source.x, mu, e], [jump.reset])
        assert (jump.name, jump.target.name) == (event.jump.name, event.jump.target.name)
        assert_allclose(reset(event.x_before, 0.3, 0.4).full().ravel(), event.x_after, atol=1e-9)


def test_an_output_means_each_modes_own_before_that_is_built():
    system = crate()
    weight = system["left_force"] + system["right_force"]
    assert hm.simulate(system, TOSS, (0, 1)).sample(weight, [0.0, 1.0]).tolist() == [
        [0],
        [pytest.approx(G)],
    ]


@pytest.mark.parametrize("until", [0.45, 1.0])
def test_sensitivities_match_differences(until):
    system = crate()

    def end(x0, **values):
        return hm.simulate(system.with_parameters(**values), x0, (0, until), rtol=1e-12).x_final

    found = hm.sensitivity(hm.simulate(system, TOSS, (0, until)))
    slopes = [(end(TOSS + step) - end(TOSS - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert_allclose(found.dx_dx0, np.transpose(slopes), atol=1e-6)
    by_friction = (end(TOSS, mu=0.3 + 1e-6) - end(TOSS, mu=0.3 - 1e-6)) / 2e-6
    assert_allclose(found.dx_dp[:, 0], by_friction, atol=1e-6)


def test_accumulated_bounces_have_no_linearisation():
    with pytest.raises(hm.LinearizationError, match="accumulation"):
        hm.sensitivity(hm.simulate(crate(0.2), [0, 0.2, 0, 0, 0, 0], (0, 1)))


def test_a_ball_on_a_shaken_table_has_the_orbit_of_the_model_wired_by_hand():
    """One bounce a period leaves at g T / 2, and the product of the multipliers is e²."""
    ball = Mechanism(y, vy, vy**2 / 2, G * y, t=t)
    system = contact_system(
        ball, [Contact("table", y - 0.07 * ca.sin(4 * np.pi * t), restitution=0.5)]
    )
    orbit = hm.periodic_orbit(system, [0.03, 2.4], period=0.5, t0=0.03)
    assert orbit.trajectory.arcs[0].x[0, 1] == pytest.approx(G / 4, abs=1e-8)
    assert np.prod(orbit.multipliers).real == pytest.approx(0.25, abs=1e-8)


@pytest.mark.slow
def test_a_rimless_wheel_on_its_spokes_rolls_at_the_known_rate():
    """With a point mass nearly at the hub, each impact keeps cos 2α of the rate."""
    spokes, slope, inertia = 6, 0.25, 0.05
    alpha, kinetic = np.pi / spokes, (vx**2 + vy**2 + inertia * spin**2) / 2
    wheel = Mechanism(
        [x, y, tilt], [vx, vy, spin], kinetic, G * (y * np.cos(slope) - x * np.sin(slope))
    )
    tips = [point(np.sin(2 * alpha * k), -np.cos(2 * alpha * k)) for k in range(spokes)]
    system = contact_system(wheel, [Contact(f"s{k}", tip[1], tip[0]) for k, tip in enumerate(tips)])
    kept = (inertia + np.cos(2 * alpha)) / (inertia + 1)
    rate = kept * np.sqrt(4 * G * np.sin(alpha) * np.sin(slope) / (1 + inertia) / (1 - kept**2))
    c, s = np.cos(alpha), np.sin(alpha)
    guess = [-s, c, alpha, 1.3 * c, 1.3 * s, -1.3]
    orbit = hm.periodic_orbit(system, guess, mode="s0", jumps=spokes, cyclic=["x", "tilt"])
    assert orbit.trajectory.arcs[0].x[0, 5] == pytest.approx(-rate, abs=1e-8)
    assert np.abs(orbit.multipliers).max() == pytest.approx(kept ** (2 * spokes), abs=1e-8)


def test_a_run_comes_back_from_a_file_and_a_pickle_into_a_fresh_system(tossed, tmp_path):
    hm.save(tossed, tmp_path / "run.npz")
    hm.save_csv(tossed, tmp_path / "run.csv")
    imported = hm.load_csv(tmp_path / "run.csv", crate())
    assert max(imported.flow_error, imported.reset_error, imported.guard_error) < 1e-8
    times = np.linspace(0, 1, 31)
    for copy in (
        hm.load(tmp_path / "run.npz", crate()),
        imported.trajectory,
        pickle.loads(pickle.dumps(tossed)),
    ):
        assert [event.jump.name for event in copy.events] == [e.jump.name for e in tossed.events]
        assert copy.arcs[-1].mode is copy.system.mode("left+right")
        assert_allclose(
            copy.sample("left_force", times), tossed.sample("left_force", times), atol=1e-5
        )


def write_log(path, run, with_modes=True):
    times = np.linspace(0, 1, 401)
    names = np.array(modes(run))[np.searchsorted(run.event_times, times, "right")]
    lines = ["t,x,y,tilt,vx,vy,spin,push,lift,twist" + ",mode" * with_modes]
    for time, state, name in zip(times, run.state(times), names):
        lines.append(",".join([*map(str, [time, *state, 0, 0, 0]), *[name] * with_modes]))
    path.write_text("\n".join(lines))
    return path


def test_a_log_needs_only_a_column_of_modes(tossed, tmp_path):
    imported = hm.load_csv(write_log(tmp_path / "log.csv", tossed), crate())
    assert_allclose(imported.trajectory.event_times, tossed.event_times, atol=1e-7)
    with pytest.raises(hm.FileFormatError, match="which contacts are closed"):
        hm.load_csv(write_log(tmp_path / "log.csv", tossed, with_modes=False), crate())
    path = write_log(tmp_path / "log.csv", tossed)
    path.write_text(path.read_text().replace("left+right", "left+rihgt"))
    with pytest.raises(hm.FileFormatError, match=r"Line \d+ .*rihgt"):
        hm.load_csv(path, crate())


def test_pictures(tossed):
    axes = hm.plot_signals(tossed, ["x", "left_force"])
    assert axes[0].get_ylabel() == "x (m)"
    outline = hm.plot_poses(tossed, [1.0]).lines[0].get_xydata()[:5]
    assert_allclose(outline[:, 1], [0, 0, 0.2, 0.2, 0], atol=1e-9)


@pytest.mark.parametrize("sensor", [None, 1e-4])
@pytest.mark.parametrize("restitution", [0.0, 0.4])
@pytest.mark.slow
def test_the_filter_follows_a_crate_to_rest(restitution, sensor):
    system, random = crate(restitution), np.random.default_rng(3)
    truth = hm.simulate(system, TOSS, (0, 1.5))
    guess = TOSS + np.array([0.01, 0.01, -0.02, 0.1, 0.1, 0.1])
    ekf = mpc.EKF(
        system, [x, y, tilt], 1e-6, guess, 0.01, process_noise=1e-6, contact_sensor=sensor
    )
    reports, errors = list(truth.events) if sensor else [], []
    for time in np.arange(0.01, 1.5, 0.01):
        while reports and reports[0].time <= time:
            ekf.on_jump(reports[0].time, reports.pop(0).jump.name)
        ekf.predict(time)
        ekf.update(truth.state(time)[:3] + 1e-3 * random.standard_normal(3))
        errors.append(np.abs(ekf.x - truth.state(time))[:3].max())
    assert ekf.mode.name == "left+right"
    assert max(errors) < 1e-2
    assert_allclose(ekf.x, truth.x_final, atol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(ekf)).P.diagonal()[1:], 0, atol=1e-12)


BALL = Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, G * y)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Contact("a+b", y), "cannot be named"),
        (lambda: Contact("free", y), "cannot be named"),
        (lambda: Contact("a", y >= 0), "distance itself"),
        (lambda: Contact("a", y, friction=0.3), "needs along="),
        (lambda: Contact("a", y, [x, x, x]), "one in the plane, or two"),
        (lambda: Contact("a", y, x, -0.1), "not 0 or more"),
        (lambda: Contact("a", y, x, slip=vx), "both"),
        (lambda: Contact("a", y, restitution=1.2), "not from 0 to 1"),
        (lambda: contact_system(BALL, []), "empty"),
        (lambda: contact_system(BALL, [Contact("a", y), Contact("a", x)]), "used twice"),
        (lambda: contact_system(BALL, [Contact("a", y + vy)]), "uses 'vy', but may only"),
        (lambda: contact_system(BALL, [Contact("a", y - t)]), "t= on Mechanism"),
        (lambda: contact_system(BALL, [Contact("a", y + push)], push), "uses 'push'"),
        (lambda: contact_system(BALL, [Contact("a", 1)]), "does not change"),
        (lambda: contact_system(BALL, [Contact("a", y, slip=vx**2)]), "linear in the rates"),
        (lambda: contact_system(BALL, [Contact("a", y, x, vx)]), "may only use parameters"),
        (lambda: crate().mode("lefft"), "Did you mean 'left'"),
        (lambda: crate().jump("landing"), "'free -> left'"),
        (lambda: hm.simulate(crate(), np.zeros(6), (0, 1)), "penetrates contact 'left'"),
        (lambda: hm.simulate(crate().with_parameters(e=2), TOSS, (0, 1)), "not from 0 to 1"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(hm.ArgumentError, match=words):
        make()
