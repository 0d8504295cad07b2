"""The five-link gait against hand-written Opti, and the catch against rockit.

"Fresh" times run from after the imports to the answer, in a new process, and include the model.
Saltus's times include its check against the simulator and the refinement that follows.
"""

import os
import subprocess
import sys
import time
from functools import partial

import casadi as ca
import rockit

from tests.problems import catch_problem, walk_problem

from . import five_link_opti
from .timing import compare, interleaved, versions


def rockit_catch() -> float:
    whole, stages = rockit.Ocp(), []
    for start in (0, rockit.FreeTime(0.5)):
        stage = whole.stage(t0=start, T=rockit.FreeTime(0.5))
        x, push = stage.state(4), stage.control()
        stage.set_der(x, ca.vertcat(x[2:], -9.81, push))
        stage.add_objective(stage.integral(push**2))
        stage.subject_to(stage.T >= 0.01)
        stage.method(rockit.MultipleShooting(N=20, intg="rk"))
        stages.append((stage, stage.at_t0(x), stage.at_tf(x)))
    (fall, first, hit), (rise, after, last) = stages
    fall.subject_to(ca.vertcat(first, hit[0] - hit[1]) == ca.DM([1, 0, 0, 0, 0]))
    whole.subject_to(after == ca.vertcat(hit[:2], 1.8 * hit[3] - 0.8 * hit[2], hit[3]))
    whole.subject_to(ca.vertcat(rise.t0 - fall.tf, rise.tf - 1) == 0)
    rise.subject_to(last[[0, 1, 3]] == ca.DM([1.2, 0, 0]))
    whole.solver("ipopt", {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    return whole.solve().value(fall.objective + rise.objective)


def opti_cost(opti: ca.Opti) -> float:
    return opti.solve().value(opti.f)


FRESH = {
    "walk": lambda: walk_problem().solve().cost,
    "opti": lambda: opti_cost(five_link_opti.problem()),
    "catch": lambda: catch_problem().solve().cost,
    "rockit": rockit_catch,
}


def fresh(title: str, contestants: dict[str, str]) -> None:
    notes = {}

    def run(name: str) -> float:
        command = [sys.executable, "-m", __spec__.name, contestants[name]]
        elapsed, cost = map(float, subprocess.check_output(command).split())
        notes[name] = f"cost {cost:.7f}"
        return elapsed

    calls = {name: partial(run, name) for name in contestants}
    compare(title, interleaved(calls, 11, timer=lambda call: call()), notes)


def main() -> None:
    versions("rockit-meco")
    fresh("Five-link gait, fresh process, no compiler", {"Saltus": "walk", "Opti": "opti"})
    fresh("Catch, fresh process, no compiler", {"Saltus": "catch", "rockit": "rockit"})
    os.environ["SALTUS_COMPILE"] = "auto"
    fresh("Five-link gait, fresh process, with the cache", {"Saltus": "walk", "Opti": "opti"})
    os.environ["SALTUS_COMPILE"] = "always"
    calls = {"Saltus": walk_problem().solve, "Opti": partial(opti_cost, five_link_opti.problem())}
    compare(
        "Five-link gait, solved again from the same guess, compiled", interleaved(calls, 11), {}
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        began = time.perf_counter()
        found = FRESH[sys.argv[1]]()
        print(time.perf_counter() - began, found)
    else:
        main()
