"""Time and memory at a size and at ten times that: linear growth gives a ratio of 10.

Memory is the growth of the process's peak resident size, so it includes the solvers' own.
"""

import subprocess
import sys
from collections.abc import Callable

import numpy as np

import hybrid_models as hm
import mpc
import ocp
from tests.problems import BOUNDS, hop_phases, juggler, u, walk_problem, zp

from .timing import peak_megabytes, seconds, versions

Work = Callable[[], float]  # returns the number to divide its time by


def iterations(problem: ocp.Problem) -> Work:
    return lambda: problem.solve(tolerance=1e-3).iterations


def phases(count: int) -> Work:
    hopper = hm.library.hopper(actuated=True)
    hops = [phase for hop in range(count // 2) for phase in hop_phases(hopper, 1.4 * hop)]
    ends = {"x0": [0, 0.96, 2, 2, 0.3, 0], "final": [hopper["forward"] == 0.7 * count]}
    return iterations(ocp.Problem(hopper, hops, **ends))


def tracker(kind: type[mpc.MPC], stages: int) -> Work:
    run = hm.simulate(
        juggler().with_parameters(restitution=1), [0.7848, 0, 0, 0], (0, stages / 100)
    )

    def work() -> float:
        gains = ocp.jump_lqr(hm.Reference(run), [10, 10, 1, 1], 0.1, 1, dt=0.01)
        kind(gains, 80, [*BOUNDS, zp <= 0.1, u + zp <= 30])
        return 1

    return work


CASES: dict[str, tuple[int, Callable[[int], Work]]] = {
    "five-link plan per iteration, intervals": (
        40,
        lambda n: iterations(walk_problem(intervals=n)),
    ),
    "hopper plan per iteration, phases": (10, phases),
    "gains and MPC set-up, stages": (1000, lambda n: tracker(mpc.MPC, n)),
    "gains and NMPC set-up, stages": (1000, lambda n: tracker(mpc.NMPC, n)),
}


def measure(name: str, size: int) -> None:
    CASES[name][1](CASES[name][0] // 5)()  # loads what any size needs
    work, before, shares = CASES[name][1](size), peak_megabytes(), []
    times = [seconds(lambda: shares.append(work())) for _ in range(2)]
    print(times[1] / shares[1], peak_megabytes() - before)


def main() -> None:
    versions()
    for name, (size, _) in CASES.items():
        commands = [[sys.executable, "-m", __spec__.name, name, str(n)] for n in (size, 10 * size)]
        runs = [
            [subprocess.check_output(command).split() for command in commands] for _ in range(3)
        ]
        (fast, small), (slow, large) = np.median(np.array(runs, dtype=float), axis=0)
        print(
            f"{name} {size:,} and {10 * size:,}: {1e3 * fast:.1f} and {1e3 * slow:.1f} ms "
            f"({slow / fast:.1f}x), {small:.1f} and {large:.1f} MB"
        )


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
