"""CSV out and in, also as people and spreadsheets save it."""

import csv

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

BALL = hm.library.bouncing_ball()
FALL = float(np.sqrt(2 / 9.81))
SPEED = 9.81 * FALL


def exact(t, after):
    s = t - FALL
    return (
        [0.8 * SPEED * s - 4.905 * s * s, 0.8 * SPEED - 9.81 * s]
        if after
        else [1 - 4.905 * t * t, -9.81 * t]
    )


ROWS = [[t, *exact(t, False), 0.0] for t in (0.0, 0.2, FALL)] + [
    [t, *exact(t, True), 0.0] for t in (FALL, 0.7, 1.0)
]


def text(header=("t", "z", "v", "u"), rows=ROWS, delimiter=",", number=repr):
    return (
        "\n".join(
            delimiter.join(row) for row in [header, *([number(v) for v in row] for row in rows)]
        )
        + "\n"
    )


def load(tmp_path, content, system=BALL, **options):
    (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return hm.load_csv(tmp_path / "data.csv", system, **options)


FORMS = {
    "clean": text(),
    "semicolons": text(delimiter=";", number=lambda v: repr(v).replace(".", ",")),
    "quoted commas": text(number=lambda v: '"' + repr(v).replace(".", ",") + '"'),
    "tabs": text(delimiter="\t"),
    "spaces": "# " + text(delimiter="   "),
    "mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "code page": text(("t", "z", "v", "u (m/s²)")).encode("cp1252"),
    "titles": "sep=,\nBall test, time and height\n\n" + text(),
    "blank rows": text().replace("\n", "\n,,,\n\n"),
    "case and order": text(("U", "Time", "V", "Z"), [[u, t, v, z] for t, z, v, u in ROWS]),
    "units": text(("time [s]", "z (m)", "v[m/s]", "u / m/s^2")),
    "units row": text().replace("\n", "\ns,m,m/s,m/s²\n", 1),
    "other units": text(
        ("t (ms)", "z (cm)", "v", "u"), [[1e3 * t, 100 * z, v, u] for t, z, v, u in ROWS]
    ),
    "no repeated time": text(rows=ROWS[:2] + ROWS[4:]),
    "only the row before": text(rows=ROWS[:3] + ROWS[4:]),
    "only the row after": text(rows=ROWS[:2] + ROWS[3:]),
    "a doubled row": text(rows=ROWS[:2] + ROWS[1:]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_motion(tmp_path, form):
    found = load(tmp_path, FORMS[form])
    close(found.trajectory.event_times, [FALL], 1e-9)
    close(found.trajectory.state([0.4, 0.9]), [exact(0.4, False), exact(0.9, True)], 1e-8)
    assert max(found.flow_error, found.guard_error, found.reset_error) < 1e-8


FAULTS = {
    "no column for u": text(("t", "z", "v", "force")),
    "has no header": text(("a", "b", "c", "d")),
    "2 columns for 'z'": text(("t", "z", "z", "u")),
    "Line 3 .* 'oops' in column 't'": text().replace("0.2,", "oops,"),
    "line 3 .* runs backwards": text(rows=ROWS[::-1]),
    "Line 2 .* no finite value for z": text().replace("0.0,1.0", "0.0,"),
    "Line 7 .* has 3 cells": text()[:-5],
    "Decimal commas": text(number=lambda v: repr(v).replace(".", ",")),
    "thousands separators": text(delimiter=";").replace("0.0;1.0", "0.0;1,000"),
    "is in yd, but must be in m": text(("t", "z [yd]", "v", "u")),
    "has 1,000, which": 't,z,v,u\n0,"1,000",0,0\n',
    "workbook": b"PK\x03\x04...",
    "no rows": "t,z,v,u\n",
    "mode 'swim'": "t,mode,z,v,u\n0,swim,1,0,0\n",
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named(tmp_path, words):
    with pytest.raises(hm.FileFormatError, match=words):
        load(tmp_path, FAULTS[words])


def test_the_report_measures_another_model(tmp_path):
    found = load(tmp_path, text(), BALL.with_parameters(restitution=0.7, gravity=9))
    close(found.reset_error, 0.1 * SPEED / (1 + 0.8 * SPEED), 1e-12)
    close(found.flow_error, 0.81 * (0.7 - FALL) / (1 + ROWS[-2][2]), 1e-12)


def test_a_smooth_input_is_recognised(tmp_path):
    t = np.linspace(0, 0.4, 9)
    rows = np.column_stack([t, 1 - 4.905 * t**2 + t**3 / 2, 1.5 * t**2 - 9.81 * t, 3 * t]).tolist()
    found = load(tmp_path, text(rows=rows))
    assert found.inputs == "linear" and found.flow_error < 1e-12


@pytest.mark.parametrize(
    "dropped", [(), ("jump",), ("mode", "jump"), ("repeats",), ("repeats", "mode", "jump")]
)
def test_a_round_trip_across_modes_of_different_size(tmp_path, dropped):
    hopper = hm.library.hopper()
    run = hm.simulate(hopper, [0, 0.88, 3.79, 0], (0, 1))
    hm.save_csv(run, tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    at_events = [row for row in rows if float(row["t"]) in run.event_times]
    assert len(at_events) == 2 * len(run.events)
    rows = [row for row in rows if "repeats" not in dropped or row not in at_events]
    header = [name for name in rows[0] if name not in dropped]
    found = load(
        tmp_path, text(header, [[row[name] for name in header] for row in rows], number=str), hopper
    )
    close(found.trajectory.event_times, run.event_times, 1e-8)
    assert [event.jump for event in found.trajectory.events] == [event.jump for event in run.events]
    close(found.trajectory.x_final, run.x_final, rtol=1e-15)


def test_names_stay_text(tmp_path):
    x, t = ca.SX.sym("=1+1"), ca.SX.sym("t")
    mode = hm.Mode('@SUM(A1), "x"', [x, t], [-1, 2])
    system = hm.HybridSystem([mode], [hm.Jump("-cmd", mode, mode, x, [1, t])])
    run = hm.simulate(system, [1, 0], (0, 1.5))
    hm.save_csv(run, tmp_path / "out.csv")
    cells = {
        cell for row in csv.reader((tmp_path / "out.csv").read_text().splitlines()) for cell in row
    }
    assert {"'=1+1", '\'@SUM(A1), "x"', "'-cmd"} <= cells
    close(hm.load_csv(tmp_path / "out.csv", system).trajectory.x_final, [0.5, 3], 1e-12)
    assert len(hm.plot_file(tmp_path / "out.csv")) == 2
