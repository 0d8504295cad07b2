"""The table that a campaign returns."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from hybrid_models import HybridSystem, Mode, SimulationError, Trajectory
from hybrid_models.core.checks import FilePath, as_count, unknown_name
from hybrid_models.core.disk import write_csv
from hybrid_models.core.figures import COLOURS, one_axes, plain
from hybrid_models.plots import signal_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z_95 = 1.959963984540054


class Trial(NamedTuple):
    """One row of a campaign. A figure is NaN where the run has nothing to measure it on.

    - ``outcome``: ``"recovered"``, ``"not recovered"``, or the error that ended the run.
    - ``cost``: ∫ zᵀQz + vᵀRv dt with the first tracker's weights.
    - ``peak_input``: the largest input in size.
    - ``worst_violation``: of the constraints of any of the trackers.
    - ``event_time_error``: the largest shift of an event from its nominal time, in seconds.
    - ``final_error``: the largest error in a state at the end.
    - ``draws``: each initial error, push and parameter that the seed gave.
    """

    tracker: str
    seed: int
    recovered: bool
    cost: float
    peak_input: float
    worst_violation: float
    event_time_error: float
    final_error: float
    events: int
    outcome: str
    draws: dict[str, float]


class TrialRunner(Protocol):
    """What a table needs of the campaign that made it, to label its trials and replay them."""

    @property
    def trackers(self) -> Collection[str]:
        """Their names."""

    @property
    def plant(self) -> HybridSystem: ...

    @property
    def first_mode(self) -> Mode: ...

    def run(self, name: str, seed: int) -> tuple[Trial, Trajectory | None]: ...


class Rate(NamedTuple):
    """``recovered`` of ``trials``, with Wilson's 95% confidence interval for the true rate."""

    recovered: int
    trials: int
    low: float
    high: float


class Campaign:
    """The finished ``trials`` of ``campaign``, by tracker and then by seed."""

    def __init__(
        self, trials: Sequence[Trial], bench: TrialRunner, identity: dict[str, str]
    ) -> None:
        self._bench, self._identity, names = bench, identity, list(bench.trackers)
        self.trials = tuple(
            sorted(trials, key=lambda trial: (names.index(trial.tracker), trial.seed))
        )

    def _of(self, tracker: str | None) -> tuple[str, list[Trial]]:
        name = next(iter(self._bench.trackers)) if tracker is None else tracker
        if name not in self._bench.trackers:
            raise unknown_name("tracker", name, self._bench.trackers)
        return name, [trial for trial in self.trials if trial.tracker == name]

    def rate(self, tracker: str | None = None) -> Rate:
        """How often the tracker of that name, by default the first, recovered."""
        trials = self._of(tracker)[1]
        n, k, z2 = len(trials), sum(trial.recovered for trial in trials), _Z_95**2
        half = _Z_95 * math.sqrt(k * (n - k) / max(n, 1) + z2 / 4)
        return Rate(
            k, n, max((k + z2 / 2 - half) / (n + z2), 0.0), min((k + z2 / 2 + half) / (n + z2), 1.0)
        )

    def replay(self, seed: int, tracker: str | None = None) -> Trajectory:
        """The run of one trial, as far as it went."""
        trial, run = self._bench.run(self._of(tracker)[0], as_count(seed, "seed", 0))
        if run is None:
            raise SimulationError(f"This trial ended before it began: {trial.outcome}")
        return run

    def save_csv(self, path: FilePath) -> None:
        """A row per trial, with a column for each of its draws."""
        drawn = list(self.trials[0].draws) if self.trials else []
        header = [*Trial._fields[:-1], *(f"drawn {name}" for name in drawn)]
        write_csv(path, [header, *([*t[:-1], *map(t.draws.get, drawn)] for t in self.trials)])

    def plot_basin(
        self, x: str, y: str, tracker: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Which trials recovered, over two of their ``draws``."""
        name, trials = self._of(tracker)
        if strays := [key for key in (x, y) if trials and key not in trials[0].draws]:
            raise unknown_name("draw", strays[0], trials[0].draws)
        ax = one_axes(ax)
        for recovered, marker, colour in ((True, "o", COLOURS[0]), (False, "x", COLOURS[1])):
            points = [(t.draws[x], t.draws[y]) for t in trials if t.recovered == recovered]
            label = f"{'recovered' if recovered else 'lost'} ({len(points)})"
            ax.plot(*np.reshape(points, (-1, 2)).T, marker, color=colour, ms=4, label=label)
        modes = self._bench.plant.modes
        for key, write in ((x, ax.set_xlabel), (y, ax.set_ylabel)):
            write(
                "initial error in " * (key in self._bench.first_mode.state_names)
                + signal_label(key, modes)
            )
        ax.set_title(plain(name), loc="left")
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            fontsize="small",
            frameon=False,
            handletextpad=0,
            columnspacing=0.5,
        )
        return ax

    def __repr__(self) -> str:
        width = max(len("tracker"), *map(len, self._bench.trackers))
        row = "{:{width}}  {:>9}  {:>12}{:>10}{:>12}{:>11}{:>13}"
        titles = "recovered", "95% interval", "cost", "peak input", "violation", "event error"
        lines = [row.format("tracker", *titles, width=width)]
        for name in self._bench.trackers:
            rate, good = self.rate(name), [t[3:7] for t in self._of(name)[1] if t.recovered]
            medians = [f"{value:.3g}" for value in np.median(good, axis=0)] if good else ["-"] * 4
            counts = f"{rate.recovered}/{rate.trials}", f"{rate.low:.0%} to {rate.high:.0%}"
            lines.append(row.format(name, *counts, *medians, width=width))
        return "\n".join([*lines, "The last four are medians over the trials that recovered."])


def identity_of(campaign: Campaign) -> dict[str, str]:
    """What tells this campaign's trackers, disturbances and plant from those of any other."""
    return campaign._identity  # noqa: SLF001
