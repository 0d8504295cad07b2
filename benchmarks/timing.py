"""Contestants take turns, so that a slow spell of the machine hits them all alike."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import numpy as np

Key = TypeVar("Key")
Call = Callable[[], object]


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def interleaved(
    calls: Mapping[Key, Call], rounds: int, timer: Callable[[Call], float] = seconds
) -> dict[Key, float]:
    """The median time of each call, after one round that is not counted."""
    times = [[timer(call) for call in calls.values()] for _ in range(rounds + 1)]
    return dict(zip(calls, np.median(times[1:], axis=0).tolist()))


def compare(title: str, times: Mapping[str, float], notes: Mapping[str, str]) -> None:
    print(title)
    for name, value in times.items():
        ratio = value / times["Saltus"]
        print(f"  {name:14}{1e3 * value:10.2f} ms {ratio:7.2f}x  {notes.get(name, '')}")


def spread(times: Sequence[float]) -> str:
    """Median, 99th percentile and worst, in microseconds."""
    return " / ".join(f"{1e6 * value:.0f}" for value in np.percentile(times, [50, 99, 100])) + " us"


def peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def versions(*packages: str) -> None:
    print(", ".join(f"{name} {version(name)}" for name in ("casadi", "numpy", *packages)))
