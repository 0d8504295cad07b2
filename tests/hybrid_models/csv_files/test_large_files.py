"""Long and wide files: their memory, and what happens far from the first rows."""

import tracemalloc

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

from .logs import G, load_ball, write

X, V = hm.symbols("x v")
SPRING = hm.HybridSystem([hm.Mode("swinging", [X, V], [V, -X])])


def swinging(rows, spare=0):
    t = np.arange(rows) / 1000
    columns = {"t": t, "x": np.cos(t).round(9), "v": -np.sin(t).round(9)}
    return columns | {f"channel{k}": np.sin(k * t).round(6) for k in range(spare)}


def test_memory_follows_the_size_of_the_file(tmp_path):
    path = write(tmp_path, swinging(5001, 37))
    tracemalloc.start()
    try:
        run = hm.load_csv(path, SPRING).trajectory
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    close(run.x_final[0], np.cos(5), 1e-9)
    assert peak < 5 * path.stat().st_size


def test_one_channel_of_thousands_is_plotted(tmp_path):
    columns = swinging(20, 3000)
    (axes,) = hm.plot_file(write(tmp_path, columns), ["channel2007"])
    close(axes.lines[0].get_ydata()[:-1], columns["channel2007"], 0)


def test_a_row_longer_than_any_cell_may_be(tmp_path):
    columns = swinging(3) | {f"{'long' * 40}{k}": [0, 0, 0] for k in range(1000)}
    found = hm.load_csv(write(tmp_path, columns), SPRING)
    assert len(found.ignored) == 1000 and found.trajectory.t_span == (0, 0.002)


def test_too_short_a_dt_is_refused(tmp_path):
    with pytest.raises(hm.ArgumentError, match="Lengthen dt"):
        hm.save_csv(hm.simulate(SPRING, [1, 0], (0, 1)), tmp_path / "run.csv", dt=1e-320)


def test_hundreds_of_events(tmp_path):
    period, t = 0.02003, np.arange(10_000) / 1000
    since, launch = (t + 0.01) % period, G * period / 2
    z, v = launch * since - G * since**2 / 2, launch - G * since
    found = load_ball(tmp_path, t, z, v, hm.library.bouncing_ball(restitution=1))
    close(found.trajectory.event_times, period * np.arange(1, 500) - 0.01, 1e-9)


@pytest.mark.parametrize("above", ["", "\n", "# pause\n", ",,,\n", '0.6995,1,0,"two\nlines"\n'])
def test_a_fault_far_down_has_its_line(tmp_path, above):
    path = write(tmp_path, swinging(1000, 1))
    lines = path.read_text().splitlines(keepends=True)
    lines[701], lines[711] = above + lines[701], "0.71,1_0,0,0\n"
    path.write_text("".join(lines))
    with pytest.raises(hm.FileFormatError, match=f"Line {712 + above.count(chr(10))} .* '1_0'"):
        hm.load_csv(path, SPRING)


def test_quoted_decimal_commas_that_cannot_be_thousands(tmp_path):
    quoted = {
        title: [f'"{value:.3f}"'.replace(".", ",") for value in column]
        for title, column in swinging(1500).items()
    }
    close(hm.load_csv(write(tmp_path, quoted), SPRING).trajectory.t_span, [0, 1.499], 0)


def test_doubled_rows_and_a_ramp_through_several_chunks(tmp_path):
    t = (np.arange(9000) / 1000).repeat(1 + (np.arange(9000) % 7 == 0))
    system = hm.HybridSystem([hm.Mode("pushed", [X], [V], u=[V])])
    run = hm.load_csv(write(tmp_path, {"t": t, "x": t**2 / 2, "v": t}), system).trajectory
    between = np.arange(8999) / 1000 + 0.0004
    close(np.c_[run.state(between), run.input(between)], np.c_[between**2 / 2, between], 1e-12)
