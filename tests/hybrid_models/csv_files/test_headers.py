"""Which column is the time, where the units stand, and what a mark in a number means."""

import tracemalloc

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

from .logs import BALL, ball, write

MS = np.arange(0, 301, 10)
T = MS / 1000
Z, V = ball(T)
SIGNALS = {"z": Z, "v": V, "u": 0 * Z}
WARM, LATE = 20 + 0.3 * T, np.random.default_rng(0).integers(0, 6 * 10**6, len(T))
NS = 1_700_000_000_123_456_789 + MS * 10**6
CLOCK = [f"14:07:{t:06.3f}" for t in T]

RIVALS = [  # the time's title, and the columns
    *((title, {title: MS, "T": WARM}) for title in ["t_ms", "millis", "T_MS", "time_boot_ms"]),
    *((title, {"T": WARM, title: T}) for title in ["t_s", "elapsed", "stamp", "Seconds"]),
    *(("Time", {"Time": CLOCK, title: WARM}) for title in ["T", "T_s", "Tout", "t (°C)"]),
    ("t_ms", {"t_ms": MS, "T": 20 + 0 * T}),
    ("t_ms", {"t_ms": MS, "T": 20 + T}),
    ("t_ms", {"t_ms": MS, "T": 5 * T}),
    ("t_ms", {"elapsed": LATE, "t_ms": MS}),
    ("T", {"T": T}),
    ("T", {"T": T, "elapsed": LATE, "cpu_time": 3 * T}),
    ("T", {"Timestamp": CLOCK, "T": T}),
    ("T", {"Time": ["14:07:00"] * len(T), "T": T}),
    ("T (s)", {"elapsed": 3 * T, "T (s)": T}),
    ("field.header.stamp", {"%time": NS + LATE, "field.header.stamp": NS}),
    ("%time", {"%time": NS, "field.header.stamp": 0 * NS}),
    ("Time", {"Time": T, "header.stamp": NS + LATE}),
]


@pytest.mark.parametrize("title, columns", RIVALS)
def test_the_time_is_told_from_its_rivals(tmp_path, title, columns):
    found = hm.load_csv(write(tmp_path, columns | SIGNALS), BALL)
    close(found.trajectory.arcs[0].t, T, 1e-12)
    assert found.time_column == title and f"t is column {title!r}" in repr(found)
    assert not found.doubts


@pytest.mark.parametrize(
    "columns",
    [
        {"T": T, "stamp": 3 * T},
        {"T": 5 + T, "t_ms": MS},
        {"t_ms": MS, "t": WARM},
        {"T": 5 + T, "Zeit": T},
        {"T": 5 + T, "elapsed": LATE},
    ],
)
def test_an_unclear_choice_of_time_is_a_doubt(tmp_path, columns):
    path = write(tmp_path, columns | SIGNALS)
    for read in (lambda: hm.load_csv(path, BALL), lambda: hm.plot_file(path, ["z"])):
        with pytest.warns(
            hm.HybridWarning, match="'[Tt]' was taken for the time, and not"
        ) as caught:
            read()
        assert caught[0].filename == __file__


def test_a_time_with_an_unknown_name_is_pointed_out(tmp_path):
    with pytest.raises(hm.FileFormatError, match=r"'T' .* but 'Zeit' does"):
        hm.load_csv(write(tmp_path, {"Zeit": T, "T": 20 + 0 * T} | SIGNALS), BALL)
    with pytest.raises(hm.FileFormatError, match=r"names the time: .* line 1 has 'Zeit, z, v, u'"):
        hm.load_csv(write(tmp_path, {"Zeit": T} | SIGNALS), BALL)


def load(tmp_path, top, rows, system=BALL, delimiter=","):
    lines = [top, *(delimiter.join(map(str, row)) for row in rows)]
    (tmp_path / "log.csv").write_text("\n".join(lines), encoding="utf-8")
    return hm.load_csv(tmp_path / "log.csv", system)


@pytest.mark.parametrize(
    "top",
    [
        "ms,mm,m/s,m/s^2\nt,z,v,u",
        "Drop test,,,\n[ms],[mm],[m/s],[-]\nt,z,v,u",
        "t,z,v,u\n# ms,mm,m/s,m/s^2",
        "# t,z,v,u\n# units: ms,mm,m/s,m/s^2",
        "t,z,v,u\nms,mm,m/s,m/s^2\n,Smp,Smp,Smp",
        "t,z,v,u\n,Smp,Smp,Smp\nms,mm,m/s,m/s^2",
        "t,z,v,u\nmilliseconds,mm,m/s,m/s^2",
        "t (ms),z (mm),v,u\n,,m/s,",
        "t (ms),z (mm),v,u\n# started, at last",
        ",A0,A1,A2\nt (ms),z (mm),v,u",
        "mass,kg,g,m\nt (ms),z (mm),v,u",
        "t (ms),z (mm),v (raw),u\n-,-,-,-",
        "Units,mm,,\nt (ms),z (mm),v,u",
    ],
)
def test_units_in_a_row_of_their_own(tmp_path, top):
    run = load(tmp_path, top, zip(MS, 1000 * Z, V, 0 * Z)).trajectory
    close([*run.t_span, *run.x_final], [0, T[-1], Z[-1], V[-1]], 1e-12)


def test_a_campbell_logger(tmp_path):
    top = (
        '"TOA5","rig","CR6"\n"TIMESTAMP","RECORD","z","v","u"\n"TS","RN","cm","",""\n"","","Smp",,'
    )
    stamps = [f'"2024-03-05 {stamp}"' for stamp in CLOCK]
    run = load(tmp_path, top, zip(stamps, MS, 100 * Z, V, 0 * Z)).trajectory
    close([*run.t_span, *run.x_final], [0, T[-1], Z[-1], V[-1]], 1e-12)


def steady(name="x", **units):
    return hm.HybridSystem([hm.Mode("steady", [hm.symbols(name)], [0], units=units)])


@pytest.mark.parametrize(
    "unit", ["mm", "deg", "rpm", "degF", "°C", "km/h", "ft/s", "kN m", "mA", "g", "bar", "%"]
)
def test_a_scaled_unit_that_the_model_lacks_is_a_doubt(tmp_path, unit):
    for top in (f"t,x ({unit})", f"t,x [{unit}]", f"t,x\ns,{unit}", f"s,{unit}\nt,x"):
        with pytest.warns(hm.HybridWarning, match=f"not converted from {unit},"):
            assert load(tmp_path, top, [(0, 7), (1, 7)], steady()).trajectory.x_final == [7]


@pytest.mark.parametrize("unit", ["m", "m s-2", "rad/s", "K", "kg", "Nm", "H", "-", "filtered"])
def test_plain_si_is_no_doubt(tmp_path, unit):
    assert not load(tmp_path, f"t,x ({unit})", [(0, 7), (1, 7)], steady()).doubts


def test_a_signal_that_is_named_for_its_unit_is_no_doubt(tmp_path):
    assert not load(tmp_path, "t,x_mm\ns,mm", [(0, 7), (1, 7)], steady("x_mm")).doubts


@pytest.mark.parametrize(
    "ours, theirs", [("°C", "degC"), ("deg C", "℃"), ("N/m", "N m^-1"), ("rad·s⁻¹", "rad/s")]
)
def test_two_spellings_of_a_unit(tmp_path, ours, theirs):
    found = load(tmp_path, f"t,x ({theirs})", [(0, 7), (1, 7)], steady(x=ours))
    assert found.trajectory.x_final == [7]
    with pytest.raises(hm.FileFormatError, match="is in degF, but must be in"):
        load(tmp_path, "t,x (degF)", [(0, 7), (1, 7)], steady(x=ours))


def drawn(tmp_path, delimiter, cells):
    rows = (f"{t}{delimiter}{cell}\n" for t, cell in enumerate(cells))
    (tmp_path / "log.csv").write_text(f"t{delimiter}x\n" + "".join(rows))
    return hm.plot_file(tmp_path / "log.csv")[0].lines[0].get_ydata()[:-1]


@pytest.mark.parametrize("delimiter, mark", ["\t,", ";.", ";,", ",."])
def test_thousands_among_whole_numbers(tmp_path, delimiter, mark):
    def cells(text):
        return text.replace("_", mark).split()

    with pytest.raises(hm.FileFormatError, match=r"Line 4 .* next to -987, .* thousands"):
        drawn(tmp_path, delimiter, cells("0 -987 -1_234 -2_100"))
    with pytest.warns(hm.HybridWarning, match="read as 2.5. If its mark parts thousands"):
        drawn(tmp_path, delimiter, cells("0 400 2_500"))
    for text in ("0 1_234 2 40_125 41", "987 1_234 1_5", "987 1_234 0_125", "1000 987 1_234"):
        expected = [float(cell) for cell in text.replace("_", ".").split()]
        close(drawn(tmp_path, delimiter, cells(text)), expected, 0)


@pytest.mark.slow
def test_memory_of_a_wide_file(tmp_path):
    spare = {f"channel{k} (mm)": [0.1234] * len(T) for k in range(4000)}
    path = write(tmp_path, {"t": T} | SIGNALS | spare)
    tracemalloc.start()
    try:
        hm.load_csv(path, BALL)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * path.stat().st_size + 700 * len(spare) + 2e6
