"""The verdicts "ends at rest" and "periodic" are the same in any units, origin and clock."""

import math

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import ocp
from hybrid_models.reference import extended_arcs
from tests.cases import close

x, v, y, w, u, s, t, e = hm.symbols("x v y w u s t e")
slow = pytest.mark.slow
UNITS = [(1e-6, 1e6), pytest.param(1, 1, marks=slow), pytest.param(1e6, 1e-6, marks=slow)]


def smooth(states, flow, inputs=()):
    return hm.HybridSystem([hm.Mode("m", states, flow, inputs)], [], t)


def holding(trajectory):
    return extended_arcs(hm.Reference(trajectory))[-1].standstill_input


@pytest.mark.parametrize(
    ("speed", "origin", "t0"), [(5e-7, 0, 0), (5e-15, 0, 0), (5e-7, 1e6, 0), (5e-7, 1, 1.7e9)]
)
def test_slow_motion_is_not_rest(speed, origin, t0):
    stage = smooth([x, v], [v, u - 9.81], [u])
    reference = hm.Reference(hm.simulate(stage, [origin, speed], (t0, t0 + 10), 9.81))
    close((reference.state(t0 + 15)[0] - origin) / speed, 15, 1e-3)


def test_a_speed_that_changes_no_digit_of_the_position_is_rest():
    assert holding(hm.simulate(smooth([x, v], [v, 0]), [1, 1e-26], (0, 10))) is not None


def test_a_creep_after_a_fast_move_is_not_rest():
    run = hm.simulate(smooth([x, v], [v, 50 * (5e-7 - v)]), [0, 1], (0, 10))
    assert holding(run) is None


@pytest.mark.parametrize(("a", "b"), UNITS)
@pytest.mark.parametrize(("end", "rests"), [(5, False), (30, True), (300, True)])
@pytest.mark.slow
def test_a_motion_that_decays(a, b, end, rests):
    spring = smooth([x, v], [a / b * v, b * (9.81 - 30 * x / a) - 2 * v])
    assert (holding(hm.simulate(spring, [0, 0], (0, end))) is not None) == rests


@pytest.mark.parametrize(("a", "b"), [*UNITS, pytest.param(1e-6, 1e-6, marks=slow)])
def test_standing_still_on_terms_that_cancel(a, b):
    for force, control in (
        (u / 0.7 - 9.81, 0.7 * 9.81 * (1 + 4e-16)),
        (u + 30 * (0.1 - x / a) - 3 * (1 + 4e-16) - v / b, 0),
        (u + 9.81 * ca.sin(x / a + math.pi), 0),
    ):
        run = hm.simulate(smooth([x, v], [a / b * v, b * force], [u]), [0, 0], (0, 50), control)
        close(holding(run), [control], 1e-7)


@pytest.mark.parametrize(("a", "b"), [(1e-9, 1e9), (1e9, 1e-9)])
def test_the_holding_input_in_mixed_units(a, b):
    tanks = smooth([x, y], [a * (u * a + s * b - x / a), b * (u * a - s * b - y / b)], [u, s])
    run = hm.simulate(tanks, [3 * a, b], (0, 1))
    close(holding(run) * [a, b], np.exp(-1) * np.array([2, 1]), 1e-8)


@slow
@pytest.mark.parametrize(("a", "b"), [(1, 1), (1e-6, 1e6), (1e6, 1e-6), (1e-6, 1e-6)])
@pytest.mark.parametrize("intervals", [4, 20, "auto"])
@pytest.mark.parametrize("lift", [0, 9.81])
@pytest.mark.parametrize("final_speed", [0, 1e-3])
def test_plans_that_end_at_rest_or_nearly(a, b, intervals, lift, final_speed):
    flow = [a / b * v, b * (u - 9.81 * ca.sin(x / a)), b / a * w, a * (s - lift)]
    system = smooth([x, v, y, w], flow, [u, s])
    plan = ocp.Problem(
        system,
        [ocp.Phase(system.modes[0], intervals=intervals)],
        cost=u**2 + (s - lift) ** 2,
        constraints=[s >= -1, s <= 30],
        x0=[0, 0, 0, 0],
        final=[x == 2 * a, v == final_speed * b, w == 0],
        duration=2,
    ).solve()
    if final_speed:
        assert holding(plan.trajectory) is None
    else:
        close(holding(plan.trajectory), [9.81 * np.sin(2), lift], 1e-4)


@slow
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("intervals", [20, "auto"])
@pytest.mark.parametrize("creeps", [False, True])
def test_a_free_state_that_only_the_solver_has_moved(unit, intervals, creeps, tmp_path):
    system = smooth([x, v, y, w], [v, u, w, unit * s], [u, s])
    plan = ocp.Problem(
        system,
        [ocp.Phase(system.modes[0], intervals=intervals)],
        cost=u**2 + s**2,
        constraints=[s >= -1, s <= 30],
        x0=[0, 0, 0, 0],
        final=[x == 1, v == 0] + [w == 5e-7 * unit] * creeps,
        duration=2,
    ).solve()
    hm.save(plan.trajectory, tmp_path / "plan.npz")
    assert (holding(hm.load(tmp_path / "plan.npz", system)) is None) == creeps


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_an_extension_blows_up_at_the_same_time_in_any_unit(unit):
    mode = hm.Mode("m", [x, y], [x**2 / unit, 1e6])
    system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, 5 * unit - x, [0.1 * unit, y])])
    reference = hm.Reference(hm.simulate(system, [unit, 0], (0, 2)))
    close(reference.window(0)[1], 1 - 1 / 4900, 1e-4)


def test_a_state_that_only_begins_to_move_does_not_end_the_extension():
    system = smooth([x, y], [1, 1 + ca.tanh(10 * (x - 1.7))])
    reference = hm.Reference(hm.simulate(system, [0, 0], (0, 1)))
    close(reference.state(2.0)[1], 0.3 + np.log(2 * np.cosh(3)) / 10, 1e-8)


def is_periodic(trajectory):
    try:
        hm.Reference(trajectory, periodic=True)
    except hm.ArgumentError as error:
        assert "not periodic" in str(error)
        return False
    return True


@pytest.mark.parametrize(("a", "b"), UNITS)
@pytest.mark.parametrize(("origin", "t0"), [(0, 0), (1e6, 1.7e9)])
def test_tapping_repeats_only_if_elastic(a, b, origin, t0):
    """Beside a state that advances, and one that only rounding moves."""
    flow = [a / b * v, -25 * b * (x / a - origin), 1e3, ca.sin(v / b) ** 2 + ca.cos(v / b) ** 2 - 1]
    mode = hm.Mode("free", [x, v, y, w], flow)
    tap = hm.Jump("tap", mode, mode, x - a * origin, [x, -e * v, y, w])
    probe = hm.HybridSystem([mode], [tap], parameters={e: 1})
    for restitution in (1, 0.9997, 0.5):
        start, span = [a * (origin + 1), 0, 0, 0], (t0, t0 + np.pi / 5)
        run = hm.simulate(probe.with_parameters(e=restitution), start, span, rtol=1e-12)
        assert is_periodic(run) == (restitution == 1)


@pytest.mark.parametrize("unit", [1e-9, 1])
def test_forcing_of_a_small_state_must_repeat_too(unit):
    for turns in (1, 1.5):
        mode = hm.Mode("m", [x, y], [1, unit * ca.cos(2 * np.pi * turns * t)])
        system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, 1 - x, [0, y])], t)
        assert is_periodic(hm.simulate(system, [0, 0], (0, 2), stop_after=1)) == (turns == 1)


@slow
@pytest.mark.parametrize(("a", "b"), [(1, 1), (1e-6, 1e6), (1e6, 1e-6)])
@pytest.mark.parametrize("intervals", [10, "auto"])
@pytest.mark.parametrize("lift", [0, 9.81])
def test_a_planned_gait_with_states_that_never_move(a, b, intervals, lift):
    flow = [a / b * v, b * (u - 9.81) - 0.3 * v * ca.cos(x / a), b / a * w, a * (s - lift)]
    mode = hm.Mode("m", [x, v, y, w], flow, [u, s])
    bounce = hm.Jump("bounce", mode, mode, x, [x, -0.8 * v, y, w])
    plan = ocp.Problem(
        hm.HybridSystem([mode], [bounce]),
        [ocp.Phase(mode, until=bounce, intervals=intervals)],
        cost=u**2 + (s - lift) ** 2,
        constraints=[s >= -1, s <= 30],
        initial=[y == 0],
        duration=1,
        periodic=True,
    ).solve()
    assert all(arc.advance is None for arc in extended_arcs(hm.Reference(plan.trajectory, True)))


@pytest.mark.parametrize("remnant", [0.0, 1e-320])
def test_a_state_that_is_zero_overflows_nothing(remnant):
    system = smooth([x, v], [-1, u - v], [u])
    run = hm.simulate(system, [1, remnant], (0, 1), 0.0)
    assert holding(run) is None
    close(hm.sensitivity(run).dx_dx0, np.diag([1, math.exp(-1)]), 1e-9)


@pytest.mark.parametrize("settled_for", [25, 35, 200])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_run_that_had_settled_before_it_began_is_at_rest(settled_for, unit):
    spring = smooth([x, v], [v, unit * u - x - 2 * v], [u])
    start = hm.simulate(spring, [0, 0], (0, settled_for), 1.0).x_final
    close(holding(hm.simulate(spring, start, (0, 5), 1.0)), [1], 1e-8)


@pytest.mark.parametrize("decimals", [8, 10])
def test_an_equilibrium_with_a_rounded_trim_is_at_rest(decimals):
    pendulum, trim = (
        smooth([x, v, w], [v, 9.81 * ca.sin(x) + w, 20 * (u - w)], [u]),
        -9.81 * math.sin(0.3),
    )
    typed = round(trim, decimals)
    close(holding(hm.simulate(pendulum, [0.3, 0, typed], (0, 1), typed)), [trim], 1e-7)


@pytest.mark.parametrize("end", [1, math.pi / 2, math.pi])
def test_a_small_swing_about_a_set_point_is_not_rest(end):
    assert holding(hm.simulate(smooth([x, v], [v, 1 - x]), [1.001, 0], (0, end))) is None


def test_a_sway_that_has_died_out_below_the_tolerance_does_not_spoil_a_gait():
    mode = hm.Mode("m", [x, v, y, w], [v, -10, w, -4 * y - 2 * w])
    hopper = hm.HybridSystem([mode], [hm.Jump("b", mode, mode, x, [x, 2 - v / 2, y, w])])
    hop = hm.simulate(hopper, [0, 4, 1e-15, 1e-15], (0, 5), stop_after=1)
    close(hm.Reference(hop, periodic=True).period, 0.8, 1e-12)


def test_a_sway_that_is_still_dying_out_passes_with_a_warning_unless_atol_resolves_it():
    mode = hm.Mode("m", [x, v, y, w], [v, -10, w, -4 * y - 2 * w])
    hopper = hm.HybridSystem([mode], [hm.Jump("b", mode, mode, x, [x, 2 - v / 2, y, w])])

    def hop(sway, **options):
        run = hm.simulate(hopper, [0, 4, sway, 0], (0, 5), stop_after=1, **options)
        return hm.Reference(run, periodic=True)

    with pytest.warns(hm.HybridWarning, match="y by .* all but died out") as caught:
        close(hop(1e-8).state(8.4)[:2], [0.8, 0], 1e-9)
    assert caught[0].filename == __file__
    for sway, options in ((1e-8, {"atol": 1e-20}), (1e-4, {})):
        with pytest.raises(hm.ArgumentError, match="not periodic"):
            hop(sway, **options)


def test_a_sway_that_has_all_but_settled_on_a_set_point_does_not_cut_an_extension_short():
    mode = hm.Mode("m", [x, v, y, w], [v, -10, w, 4 * (1 - y) - 2 * w])
    hopper = hm.HybridSystem([mode], [hm.Jump("b", mode, mode, x, [x, 2 - v / 2, y, w])])
    reference = hm.Reference(hm.simulate(hopper, [0, 4, 1 + 1e-9, 0], (0, 1.2)))
    close(reference.window(0), [-0.8, 1.6], 1e-9)


@pytest.mark.parametrize("height", [0, 10])
@pytest.mark.parametrize(("excess", "rests"), [(1e-9, True), (3e-7, True), (1e-3, False)])
def test_a_hover_with_a_rounded_trim_is_at_rest(height, excess, rests):
    run = hm.simulate(
        smooth([x, v], [v, u / 1.3 - 9.81], [u]), [height, 0], (0, 1), 12.753 + excess
    )
    assert holding(run) == (pytest.approx([12.753], abs=1e-12) if rests else None)


def test_a_tiny_plan_that_ends_slowly_is_not_at_rest():
    ends = {"x0": [0, 0], "final": [x == 1e-9, v == 1e-12], "duration": 1}
    plan = ocp.Problem(
        smooth([x, v], [v, u], [u]), [ocp.Phase("m")], (1e9 * u) ** 2, **ends
    ).solve()
    assert holding(plan.trajectory) is None


@pytest.mark.parametrize("lag", [1e2, 1e5, 1e7])
def test_a_state_that_slowly_settles_beside_a_gait_is_no_cyclic_coordinate(lag):
    mode = hm.Mode("m", [x, v, y], [v, -9.81, (50 - y) / lag])
    system = hm.HybridSystem([mode], [hm.Jump("hit", mode, mode, x, [x, -v, y])])
    with pytest.raises(hm.ArgumentError, match="differs from its start in y"):
        hm.Reference(hm.simulate(system, [0, 4.905, 20], (0, 2), stop_after=1), periodic=True)


def test_a_period_on_a_late_clock_does_not_gather_its_rounding():
    mode, t0 = hm.Mode("m", [x], [0]), 1.7e9 + 0.08
    system = hm.HybridSystem([mode], [hm.Jump("lap", mode, mode)])
    run = hm.simulate(system, [0], (t0, t0 + 0.8), commands=[(t0 + 0.8, "lap")])
    close(hm.Reference(run, periodic=True).span(108_000)[0] - t0, 86_400, 1e-6)
