"""The compass gait over 1,000 to 100,000 events: time and memory, and how soon Ctrl-C is heard.

Each run has a process of its own. Memory is the growth of that one's peak resident size.
"""

import os
import signal
import subprocess
import sys
import time

import numpy as np

import hybrid_models as hm

from .timing import peak_megabytes, seconds, versions

START = [0, 0, 0.4, -2]
COUNTS = (1000, 10_000, 100_000)


def walk(walker: hm.HybridSystem, count: int) -> None:
    limits = {"max_events": count, "max_steps": 100 * count, "stop_after": count}
    assert len(hm.simulate(walker, START, (0, count), **limits).arcs) == count + 1


def child(task: str) -> None:
    walker = hm.library.compass_gait()
    walk(walker, 10)
    if task != "endless":
        before = peak_megabytes()
        print(seconds(lambda: walk(walker, int(task))), peak_megabytes() - before)
        return
    try:
        print(flush=True)
        walk(walker, 10**8)
    except KeyboardInterrupt:
        print(time.time(), flush=True)


def start(task: object, policy: str) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", __spec__.name, str(task)]
    environment = os.environ | {"SALTUS_COMPILE": policy}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


def delay_of_ctrl_c(after: float) -> float:
    with start("endless", "always") as process:
        process.stdout.readline()
        time.sleep(after)
        sent = time.time()
        process.send_signal(signal.SIGINT)
        return float(process.stdout.readline()) - sent


def main() -> None:
    versions()
    for name, policy in (("compiled", "always"), ("no compiler", "never")):
        runs = [[start(n, policy).communicate()[0].split() for n in COUNTS] for _ in range(3)]
        for count, (took, memory) in zip(COUNTS, np.median(np.array(runs, dtype=float), axis=0)):
            print(
                f"{name}, {count:,} events: {1e6 * took / count:.0f} us and "
                f"{1024 * memory / count:.1f} kB each"
            )
    delays = [delay_of_ctrl_c(after) for after in np.linspace(0.2, 3, 10)]
    median, worst = 1e3 * np.median(delays), 1e3 * max(delays)
    print(f"Ctrl-C stops a compiled run in {median:.1f} ms, and at worst in {worst:.1f} ms")


if __name__ == "__main__":
    child(sys.argv[1]) if len(sys.argv) > 1 else main()
