"""The quadruped's jump against Crocoddyl; then in a fresh process, and on ten times the intervals.

Saltus's times include its check against the simulator. A fresh time runs from after the imports,
and includes reading the URDF. Memory is the process's peak.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np

from tests.quadruped import jump_problem

from .timing import compare, interleaved, peak_megabytes, versions

EVEN = 3e-3  # the tolerance that one RK4 step per interval meets, as Crocoddyl takes


def fresh(tolerance: str) -> None:
    began = time.perf_counter()
    plan = jump_problem().solve(tolerance=float(tolerance))
    seconds = time.perf_counter() - began
    print(f"{seconds:.1f} s, {peak_megabytes():.0f} MB, cost {plan.cost:.6f}")


def per_iteration(intervals: str) -> None:
    """Of the first solve from the guess. The memory is what it adds to a solve on 18 intervals."""
    jump_problem(6).solve(tolerance=0.1)
    problem, before, stamps = jump_problem(int(intervals) // 3), peak_megabytes(), []
    for _ in range(2):
        stamps.clear()
        problem.solve(
            tolerance=EVEN, progress=lambda k, *_: stamps.append((k, time.perf_counter()))
        )
    numbers, times = np.diff(stamps, axis=0).T
    print(f"{1e3 * times[numbers == 1].mean():.0f} ms, {peak_megabytes() - before:.0f} MB more")


def in_another_process(title: str, *arguments: str, **settings: str) -> None:
    print(f"  {title:36}", end="", flush=True)
    command = [sys.executable, "-m", __spec__.name, *arguments]
    subprocess.run(command, env=os.environ | settings, check=True)


def against_crocoddyl() -> None:
    from .jump_crocoddyl import Jump

    ours, theirs = partial(jump_problem().solve, tolerance=EVEN), Jump().solve
    plan = ours()
    notes = {
        "Saltus": f"cost {plan.cost:.5f}, error of an interval {plan.dynamics_error:.0e}",
        "Crocoddyl": f"cost {theirs():.5f} by its own steps",
    }
    times = interleaved({"Saltus": ours, "Crocoddyl": theirs}, 15)
    compare("Solved again from the same guess", times, notes)


def main() -> None:
    versions("crocoddyl", "pin")
    against_crocoddyl()
    print("In a fresh process")
    for tolerance in (EVEN, 1e-5):
        with tempfile.TemporaryDirectory() as cache:
            for title, policy in {
                "empty cache": "auto",
                "cached": "auto",
                "no compiler": "never",
            }.items():
                settings = {"SALTUS_CACHE": cache, "SALTUS_COMPILE": policy}
                in_another_process(
                    f"tolerance {tolerance:g}, {title}", "fresh", str(tolerance), **settings
                )
    print("An iteration")
    for intervals in ("60", "600"):
        in_another_process(f"{intervals} intervals", "per_iteration", intervals)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        {"fresh": fresh, "per_iteration": per_iteration}[sys.argv[1]](sys.argv[2])
    else:
        main()
