"""Inputs on which other simulators have failed; tests/data/hard_cases.json gives the sources."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import Case, close

RUNS = {
    "three-crossings-in-one-step": ["cubic", "thin_wall"],
    "retrigger-after-reset": [None],
    "start-on-guard": ["leaving", "tiny_hop", "entering", "from_below"],
    "simultaneous-impacts": ["exact", "apart_1e_12", "apart_1e_8"],
    "event-at-final-time": ["state_guard", "time_guard"],
    "shifted-start-time": ["t0_1e6", "t0_1e9", "impact_at_zero"],
    "badly-scaled-guard": ["tiny", "huge", "cubed", "clipped"],
    "parameter-acts-only-through-event-time": [None],
    "moving-paddle-saltation": [None],
}


@pytest.mark.parametrize("method", ["dop853", "radau"])
@pytest.mark.parametrize(("name", "variant"), [(n, v) for n in RUNS for v in RUNS[n]])
def test_events_and_final_state(name, variant, method):
    case = Case(name, variant)
    run = case.simulate(method=method)
    close(run.event_times, case.expect["event_times"], case.tolerance["time"])
    close(run.x_final, case.expect["x_final"], case.tolerance["state"])
    assert len(run.arcs) == len(run.events) + 1


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize("variant", ["state_guard", "time_guard"])
def test_event_at_the_final_time_belongs_to_the_first_run(variant, resumed):
    case = Case("event-at-final-time", variant)
    first = hm.simulate(case.system, [5, 0], (0, 1))
    second = hm.simulate(case.system, first.x_final, (1, 1.5), resume=first if resumed else None)
    assert (len(first.events), len(second.events), first.arcs[-1].duration) == (1, 0, 0)
    close(second.x_final, case.expect["x_final"], case.tolerance["state"])


@pytest.mark.parametrize("variant", ["half", "plastic"])
def test_zeno_stops_on_the_floor(variant):
    case = Case("zeno-falls-through-floor", variant)
    with pytest.raises(hm.ZenoError, match="jump0") as caught:
        case.simulate()
    run, expected = caught.value.trajectory, case.expect["first_event_times"]
    close(run.event_times[: len(expected)], expected, case.tolerance["time"])
    close(run.t_span[1], case.expect["zeno_time"], 1e-6)
    assert run.state(np.linspace(*run.t_span, 2000))[:, 0].min() >= -1e-9


@pytest.mark.parametrize(
    "name",
    [
        "parameter-acts-only-through-event-time",
        "moving-paddle-saltation",
        "norm-at-rest-nan-gradient",
    ],
)
def test_sensitivities(name):
    case = Case(name)
    run = case.simulate()
    found = hm.sensitivity(run)
    values = {
        "event_times": run.event_times,
        "dxf_dx0": found.dx_dx0,
        "dxf_dp": found.dx_dp,
        "dte_dx0": found.dtau_dx0[0],
        "dte_dp": found.dtau_dp[0],
        "saltation": hm.linearize(hm.Reference(run)).saltation[0],
    }
    for key in values.keys() & case.expect.keys():
        close(values[key], case.expect[key], case.tolerance["jacobian"])


def test_every_form_of_x0_gives_one_result():
    case = Case("shapes-dtypes-and-no-inputs")
    for form in case.given["x0_forms"]:
        x0 = eval(form, {"np": np, "casadi": ca})
        run = hm.simulate(case.system, x0, (0, 1))
        close(run.x_final, case.expect["x_final"], case.tolerance["state"])
        assert run.x_final.dtype == float and run.input(0.5).shape == (0,)
        assert np.array(x0).ravel().tolist() == [2, 1]
    for form in case.given["bad_x0_forms"]:
        with pytest.raises(hm.ArgumentError, match="needs 2 values"):
            hm.simulate(case.system, eval(form), (0, 1))


@pytest.mark.parametrize(
    ("variant", "words"),
    [("nan_state", "x_0 is nan"), ("inf_state", "x_1 is inf"), ("nan_span", "t_span")],
)
def test_non_finite_arguments_are_refused(variant, words):
    with pytest.raises(hm.ArgumentError, match=words):
        Case("non-finite-never-hangs", variant).simulate()


@pytest.mark.parametrize(
    ("variant", "words"), [("nan_reset", "reset"), ("nan_guard", "guard"), ("blow_up", "blows up")]
)
def test_non_finite_runs_end_and_name_the_cause(variant, words):
    case = Case("non-finite-never-hangs", variant)
    with pytest.raises(hm.SimulationError, match=words) as caught:
        case.simulate()
    (time,) = case.expect.values()
    close(caught.value.trajectory.t_span[1], time, 1e-6)
