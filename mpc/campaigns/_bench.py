"""One trial of a campaign: draw its disturbances, run it, and judge it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping

import numpy as np

from hybrid_models import HybridSystem, Mode, Reference, Trajectory, simulate
from hybrid_models.core.checks import as_array, as_positive, as_vector, unknown_name
from hybrid_models.core.kernels import Native
from hybrid_models.core.lazy import LazyDict
from hybrid_models.core.opaque import forget_failures
from hybrid_models.mechanics import fitted_state
from hybrid_models.plots import path_samples
from hybrid_models.reference import extended_arcs
from hybrid_models.system import Unmatched, Wiring, bound_model, wire, wire_states
from hybrid_models.trajectory import dense
from hybrid_models.wiring import counterpart
from ocp.gains import gain_schedule

from ..alignment import Paired, align
from ..results import Trial
from ..scenario import ByState, Scenario, fall_conditions
from ..tracker import Tracker
from ._excess import Excess, residuals
from ._imperfect import Imperfect, Rig

_MOST_EVENTS = 5000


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
        self._first_arc = extended_arcs(self.reference).number_to_start(scenario.t_span[0])
        planned = self.reference.mode(self._first_arc)
        self.first_mode = counterpart(given.system, planned, self.plant) or self.plant.mode(planned)
        states = wire(self.first_mode, planned, "the reference").states
        self._planned_states = np.arange(planned.nx) if states is None else states
        self.sizes = {
            what: self._by_name(getattr(scenario, what), what)
            for what in ("initial_error", "push", "noise", "tolerance")
        }
        self._excesses = LazyDict(self._excesses_in)
        self._excesses |= {mode.name: self._excesses_in(mode.name) for mode in self.plant.modes}
        self._rig = Rig(
            self.first_mode,
            self.sizes["noise"],
            scenario.delay,
            scenario.late_detection,
            self._falls(),
        )

    def _excesses_in(self, name: str) -> list[Excess]:
        mode = self.plant.mode(name)
        return [Excess(self.plant, mode, tracker) for tracker in self.trackers.values()]

    def _falls_in(self, name: str) -> Native | None:
        model, relations = bound_model(self.plant).modes[name], fall_conditions(self.scenario)
        here = [each for each in relations if each.applies(name, model.scope)]
        return residuals(model, here) if here else None

    def _falls(self) -> Mapping[str, Native | None]:
        bound, relations = bound_model(self.plant), fall_conditions(self.scenario)
        for relation in relations:
            if not any(relation.applies(name, model.scope) for name, model in bound.modes.items()):
                bound.mode(self.first_mode).bind(
                    relation.residual
                )  # raises, naming the stray symbol
        falls = LazyDict(self._falls_in)
        falls |= {name: self._falls_in(name) for name in bound.modes}
        return falls

    def _tracked_states(self, mode: Mode) -> list[str]:
        """Those of the plant's that the reference has, in the reference's order."""
        model = counterpart(self.plant, mode, self.reference.system) or mode
        try:
            wiring = Wiring(wire_states(mode, model, "the reference"))
        except Unmatched:  # a trial that comes to this mode says so
            wiring = Wiring()
        return [str(name) for name in wiring.model_state(np.array(mode.state_names))]

    def _by_name(self, given: ByState, what: str) -> dict[str, float]:
        """In the reference's order, so that a seed draws the same however a plant lists them."""
        names = [name for mode in self.plant.modes for name in self._tracked_states(mode)]
        if what != "tolerance":  # the reference has no value to compare the others with
            names += [name for mode in self.plant.modes for name in mode.state_names]
        names = list(dict.fromkeys(names))
        sizes: Mapping[str, object]
        if isinstance(given, Mapping):
            sizes = given
        elif as_array(given, what).ndim:
            states = self.first_mode.state_names
            if what == "tolerance" or np.size(given) == len(self._planned_states):
                states = tuple(states[place] for place in self._planned_states)
            sizes = dict(zip(states, as_vector(given, states, what)))
        else:
            sizes = dict.fromkeys(names, given)
        if strays := [str(name) for name in sizes if str(name) not in names]:
            raise unknown_name(f"state in {what}", strays[0], names)
        return {str(name): as_positive(size, what, or_zero=True) for name, size in sizes.items()}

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
        forget_failures()  # of other trials, which would otherwise be told with this one's
        random, scenario = np.random.default_rng(seed), self.scenario
        draws, (start, end) = self._draw(random), scenario.t_span
        plant = self.plant.with_parameters(**{key: draws[key] for key in scenario.parameters})
        controller = Imperfect(self.trackers[name], self._rig, plant, random)
        x0 = np.array([draws.get(state, 0.0) for state in self.first_mode.state_names])
        x0[self._planned_states] += self.reference.state(start, self._first_arc)
        pushed = draws.get("time of push", end)
        run, outcome = None, ""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                x0 = fitted_state(plant, self.first_mode, start, x0)
                run = simulate(
                    plant, x0, (start, pushed), controller, self.first_mode, max_events=_MOST_EVENTS
                )
                if pushed < end:
                    states = run.arcs[-1].mode.state_names
                    x = run.x_final + [draws.get(f"push {state}", 0.0) for state in states]
                    x = fitted_state(plant, run.arcs[-1].mode, pushed, x, pushed=True)
                    run = run.then(
                        simulate(plant, x, (pushed, end), resume=run, max_events=_MOST_EVENTS)
                    )
            except Exception as error:
                outcome = f"{type(error).__name__}: {error}"
                if (unfinished := getattr(error, "trajectory", None)) is not None:
                    run = unfinished if run is None else run.then(unfinished)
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
            signals = np.r_[run.x_final, last.arc.u[-1]]
            errors = np.abs(last.errors(last.arc.t[-1:], signals[None])[0, : last.mode.nx])
            tolerances = [
                self.sizes["tolerance"].get(n, math.inf) for n in last.arc.mode.state_names
            ]
            allowed = last.wiring.model_state(np.array(tolerances))
            final, recovered = float(errors.max()), not outcome and bool((errors <= allowed).all())
        peak, violation = self._extremes(run)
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

    def _extremes(self, run: Trajectory) -> tuple[float, float]:
        """The largest input, and the worst violation of any tracker's constraints."""
        peak, violation, p = 0.0, 0.0, bound_model(run.system).p
        for arc in run.arcs:
            if not arc.duration > 0:
                continue
            path = dense(arc).path
            times, signals = path_samples(path, 3 * len(path.pieces))
            x, u = np.hsplit(signals, [arc.mode.nx])
            excess = [each(times, x, u, p) for each in self._excesses[arc.mode.name]]
            peak = max(peak, float(np.abs(u).max(initial=0)))
            violation = max(violation, float(np.hstack(excess).max(initial=0)))
        return peak, violation

    def _cost(self, pair: Paired) -> float:
        """∫ [z; v]ᵀ W [z; v] dt by the midpoint rule on the run's steps, which hold the input."""
        path, placed = dense(pair.arc).path, extended_arcs(self.reference).place(pair.number)
        schedule = gain_schedule(self.gains).arcs[placed.extended.index]
        times = (path.times[1:] + path.times[:-1]) / 2
        errors = pair.errors(times, path.sample(times))
        if schedule.weights is None:
            weights = np.eye(errors.shape[1])
        else:
            stages = schedule.times[1:].searchsorted(times - pair.offset - placed.delay)
            weights = schedule.weights[stages]
        return float(np.diff(path.times) @ (errors[:, None] @ weights @ errors[:, :, None]).ravel())
