"""The exported C: the time of a step beside the Python's, and the size of its tables."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import mpc
from mpc.c_source import c_table

from .mpc_problems import Step, Tracking, problems
from .timing import interleaved, seconds, versions

DRIVER = """
#include <stdio.h>
#include <time.h>
#include "tracker.h"
%s
static tracker_t controller;
int main(void) {
    const int width = 2 + TRACKER_MAX_NX, count = sizeof steps / sizeof *steps / width, laps = 100;
    double u[TRACKER_MAX_NU];
    clock_t start = clock();
    for (int k = 0; k < laps * count; k++) {
        const double *row = steps + k %% count * width;
        if (k == 0 || controller.arc != row[1]) tracker_reset_on(&controller, (long)row[1]);
        if (tracker_step(&controller, row[0], row + 2, u)) return 1;
    }
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    printf("%%g %%zu", seconds / laps / count, sizeof controller);
    return 0;
}
"""


def python_step(tracker: mpc.Tracker, steps: list[Step]) -> float:
    def sweep() -> None:
        for k, arc, x, _ in steps:
            if arc != tracker.arc:
                tracker.reset(k / 100, arc)
            tracker.step(k / 100, x)

    return seconds(sweep) / len(steps)


def measure(name: str, tracker: mpc.Tracker, steps: list[Step]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, cwd=folder, text=True)
        mpc.export_c(tracker, folder)
        rows = c_table("steps", [[k / 100, arc, *x] for k, arc, x, _ in steps])
        Path(folder, "driver.c").write_text(DRIVER % rows)
        run(["cc", "-O3", "-c", "tracker.c"])
        run(["cc", "-O2", "driver.c", "tracker.o", "-lm", "-o", "driver"])
        sections = dict(
            line.split()[:2]
            for line in run(["size", "-A", "tracker.o"]).splitlines()
            if line.startswith(".")
        )
        calls = {
            "C": lambda: float(run("./driver").split()[0]),
            "Python": partial(python_step, tracker, steps),
        }
        times = interleaved(calls, 7, timer=lambda call: call())
        tables, state = int(sections[".rodata"]) / 1024, int(run("./driver").split()[1]) / 1024
        print(
            f"{name:28} mean step {1e6 * times['C']:.2f} us, {times['Python'] / times['C']:.1f}x "
            f"as fast as Python; tables {tables:.0f} KiB, state {state:.1f} KiB"
        )


if __name__ == "__main__":
    versions()
    juggle, walk = problems()
    juggle = Tracking(juggle.gains, 80, juggle.bound, juggle.kick)
    for label, problem in (("juggler", juggle), ("five-link", walk)):
        measure(f"{label} LQR", mpc.LQR(problem.gains), problem.scenario(False))
        for active in (False, True):
            kind = f"MPC({problem.horizon}), {'active' if active else 'free'}"
            measure(f"{label} {kind}", problem.tracker, problem.scenario(active))
