"""One trial of a campaign: draw its disturbances, run it, and judge it."""

from __future__ import annotations

import math
import warnings
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybrid_models import HybridSystem, Mode, Reference, SimulationError, Trajectory, simulate
from hybrid_models.core.checks import Array, as_array, as_positive, as_vector, unknown_name
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.plots import path_samples

from ..alignment import Paired, align
from ..results import Trial
from ..scenario import Scenario
from ..tracker import Tracker

_MOST_EVENTS = 5000
_INSTANT = 1e-9  # seconds


class Bench:
    """All that the trials share. The first tracker's reference and weights judge them all."""

    def __init__(
        self, trackers: Mapping[str, Tracker], scenario: Scenario, plant: HybridSystem | None
    ) -> None:
        self.trackers, self.scenario = trackers, scenario
        self.gains = next(iter(trackers.values())).gains
        given = self.gains.reference
        self.reference = Reference(given.trajectory, given.periodic)
        self.restarts = any(tracker.restarts_clock for tracker in trackers.values())
        self.plant = given.system if plant is None else plant
        self.plant.with_parameters(**{name: low for name, (low, _) in scenario.parameters.items()})
        self.first_mode = self.plant.mode(
            self.reference.mode(self.reference.arc_at(scenario.t_span[0]))
        )
        self.sizes = {
            what: self._by_name(getattr(scenario, what), what)
            for what in ("initial_error", "push", "noise", "tolerance")
        }
        self.falls: dict[str, Native] = {}
        self.limits: dict[str, Native] = {}
        for name, model in self.plant._models.items():
            rows = [r for tracker in trackers.values() for r in tracker._limits[name].rows]
            self.limits[name] = model.native(stack([model.bind(r.residual) for r in rows]))
            if falls := [r for r in scenario._falls if r.applies(name, model.scope)]:
                self.falls[name] = model.native(stack([model.bind(r.residual) for r in falls]))
        for relation in scenario._falls:
            if not any(relation.applies(name, m.scope) for name, m in self.plant._models.items()):
                self.plant._models[self.first_mode.name].bind(relation.residual)  # names the stray

    def _by_name(self, given: Any, what: str) -> dict[str, float]:
        names = list(dict.fromkeys(name for mode in self.plant.modes for name in mode.state_names))
        if not isinstance(given, Mapping):
            if as_array(given, what).ndim:
                given = dict(
                    zip(
                        self.first_mode.state_names,
                        as_vector(given, self.first_mode.state_names, what),
                    )
                )
            else:
                given = dict.fromkeys(names, given)
        if strays := [str(name) for name in given if str(name) not in names]:
            raise unknown_name(f"state in {what}", strays[0], names)
        return {str(name): as_positive(size, what, or_zero=True) for name, size in given.items()}

    def _draw(self, random: np.random.Generator) -> dict[str, float]:
        draws = {}
        for prefix, what in (("", "initial_error"), ("push ", "push")):
            for name, size in self.sizes[what].items():
                if size and (prefix or name in self.first_mode.state_names):
                    draws[prefix + name] = random.uniform(-size, size)
        if any(self.sizes["push"].values()):
            draws["time of push"] = random.uniform(*self.scenario.push_time)
        return draws | {
            name: random.uniform(*limits) for name, limits in self.scenario.parameters.items()
        }

    def run(self, name: str, seed: int) -> tuple[Trial, Trajectory | None]:
        random, scenario = np.random.default_rng(seed), self.scenario
        draws, (start, end) = self._draw(random), scenario.t_span
        plant = self.plant.with_parameters(**{key: draws[key] for key in scenario.parameters})
        controller = _Imperfect(self.trackers[name], self, plant, random)
        x0 = self.reference.state(start) + [
            draws.get(state, 0.0) for state in self.first_mode.state_names
        ]
        run, outcome = None, ""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                pushed = draws.get("time of push", end)
                run = simulate(
                    plant, x0, (start, pushed), controller, self.first_mode, max_events=_MOST_EVENTS
                )
                if pushed < end:
                    push = [
                        draws.get(f"push {state}", 0.0) for state in run.arcs[-1].mode.state_names
                    ]
                    run = run.then(
                        simulate(
                            plant,
                            run.x_final + push,
                            (pushed, end),
                            resume=run,
                            max_events=_MOST_EVENTS,
                        )
                    )
            except Exception as error:
                outcome = f"{type(error).__name__}: {error}"
                if (rest := getattr(error, "trajectory", None)) is not None:
                    run = rest if run is None else run.then(rest)
            return self._judge(name, seed, run, outcome, draws), run

    def _judge(
        self, name: str, seed: int, run: Trajectory | None, outcome: str, draws: dict[str, float]
    ) -> Trial:
        pairs = [] if run is None else list(align(run, self.reference, self.restarts))
        if run is None or not pairs:
            nan = math.nan
            return Trial(
                name, seed, False, nan, nan, nan, nan, nan, 0, outcome or "not recovered", draws
            )
        last, final, recovered = pairs[-1], math.nan, False
        if len(pairs) == len(run.arcs):
            errors = np.abs(run.x_final - last.target(last.arc.t[-1:])[0, : last.arc.mode.nx])
            allowed = [
                self.sizes["tolerance"].get(state, math.inf) for state in last.arc.mode.state_names
            ]
            final, recovered = float(errors.max()), not outcome and bool((errors <= allowed).all())
        peak, violation = 0.0, 0.0
        for arc in run.arcs:
            times, signals = path_samples(arc._path, 3 * len(arc._path.pieces))
            x, u = np.hsplit(signals, [arc.mode.nx])
            rows = [
                self.limits[arc.mode.name].batch(len(x), times[:, None], x, u, run.system._values)[
                    0
                ]
            ]
            for tracker in self.trackers.values():
                rows += [
                    tracker._limits[arc.mode.name].low - u,
                    u - tracker._limits[arc.mode.name].high,
                ]
            if arc.duration > 0:
                peak = max(peak, float(np.abs(u).max(initial=0)))
                violation = max(violation, float(np.hstack(rows).max(initial=0)))
        shifts = [abs(event.time - pair.span[1]) for event, pair in zip(run.events, pairs)]
        outcome = outcome or ("recovered" if recovered else "not recovered")
        cost, shift = sum(map(self._cost, pairs)), float(max(shifts, default=math.nan))
        return Trial(
            name,
            seed,
            recovered,
            cost,
            peak,
            violation,
            shift,
            final,
            len(run.events),
            outcome,
            draws,
        )

    def _cost(self, pair: Paired) -> float:
        """By the midpoint rule on the run's own steps, over which the input is constant."""
        path, (base, delay, _) = pair.arc._path, self.reference._place(pair.number)
        times = (path.times[1:] + path.times[:-1]) / 2
        errors = path.sample(times) - pair.target(times)
        weights: Any = np.eye(errors.shape[1])
        if self.gains._weights is not None:
            weights = self.gains._weights[base][
                self.gains._schedules[base].node(times - pair.offset - delay)
            ]
        return float(np.diff(path.times) @ (errors[:, None] @ weights @ errors[:, :, None]).ravel())


class _Imperfect:
    """The tracker behind noisy sensors, a slow actuator and a slow contact sensor."""

    def __init__(
        self, tracker: Tracker, bench: Bench, plant: HybridSystem, random: np.random.Generator
    ) -> None:
        self._inner, self._bench, self._plant, self._random = tracker, bench, plant, random
        self._noise = {
            mode.name: np.array([bench.sizes["noise"].get(name, 0.0) for name in mode.state_names])
            for mode in plant.modes
        }
        self.dt, self.input_limits = tracker.dt, tracker.input_limits
        self.restarts_clock = tracker.restarts_clock

    @property
    def arc(self) -> int:
        return self._inner.arc

    def reset(self, t: float, arc: int | None = None) -> None:
        self._inner.reset(t, arc)
        self._mode: Mode = self._bench.first_mode
        self._reports: deque[tuple[float, str]] = deque()
        self._inputs: deque[tuple[float, Array]] = deque()

    def on_jump(self, t: float, name: str) -> None:
        target = self._plant.jump(name).target
        if target.input_names != self._mode.input_names:
            self._inputs.clear()
        self._mode = target
        self._reports.append((t + self._bench.scenario.late_detection, name))

    def step(self, t: float, x: Array) -> Array:
        u, falls = self._input(t, x), self._bench.falls.get(self._mode.name)
        if falls is not None and (falls(t, x, u, self._plant._values)[0] <= 0).any():
            raise SimulationError(f"The plant has fallen by t = {t:.6g}.")
        return u

    def _input(self, t: float, x: Array) -> Array:
        mode = self._mode
        while self._reports and self._reports[0][0] <= t + _INSTANT:
            self._inner.on_jump(t, self._reports.popleft()[1])
        if self._reports and self._inner.mode.state_names != mode.state_names:
            return np.zeros(mode.nu)  # the tracker still expects another mode's measurements
        noise = self._noise[mode.name]
        u = self._inner.step(
            t, x + noise * self._random.standard_normal(len(x)) if noise.any() else x
        )
        self._inputs.append((t + self._bench.scenario.delay, u))
        while len(self._inputs) > 1 and self._inputs[1][0] <= t + _INSTANT:
            self._inputs.popleft()
        return self._inputs[0][1]
