"""The one rule by which two lists of signals meet: by name, and the rest by position.

    given    x   v   motor_heat
              ╲ ╱        │
              ╱ ╲        │
    wanted   v   x   brake_heat

What is left over on the two sides is paired in order. That is refused as ambiguous if the counts
differ, if a signal stands opposite another free one than its turn gives it, or if the lists differ
only in how they are numbered.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Indices
from ..errors import ArgumentError
from ._mode import Listed, Mode

SAME_NAMES = "Give the same signal the same name on both sides."


class Unmatched(ArgumentError):
    """Two lists of signals cannot be paired without guessing."""


def match(
    given: Sequence[str], wanted: Sequence[str], problem: str, advice: str = SAME_NAMES
) -> list[int]:
    """For each of the ``wanted`` signals, the place of its value among the ``given``."""
    places = {name: place for place, name in enumerate(given)}
    open_places = [place for place, name in enumerate(wanted) if name not in places]
    taken = {places[name] for name in wanted if name in places}
    spare = [place for place in range(len(given)) if place not in taken]
    turns = iter(spare)
    found = [places[name] if name in places else next(turns, -1) for name in wanted]
    if open_places and (doubt := _doubt(given, wanted, found, open_places, spare)):
        raise Unmatched(
            f"{problem}: [{', '.join(given)}] cannot be matched to [{', '.join(wanted)}], as "
            f"{doubt}. {advice}"
        )
    return found


def _doubt(
    given: Sequence[str],
    wanted: Sequence[str],
    found: list[int],
    open_places: list[int],
    spare: list[int],
) -> str:
    if len(open_places) != len(spare):
        lacking = ", ".join(wanted[place] for place in open_places)
        left = ", ".join(given[place] for place in spare)
        if not spare:
            return f"nothing is left to give {lacking} a value"
        return f"names do not tell how {lacking} would follow from {left}"
    for place in open_places:
        if place in spare and found[place] != place:
            return f"{wanted[place]} could be {given[found[place]]} or {given[place]}"
    if _unnumbered(given) == _unnumbered(wanted):  # such as x0, x1 and x1, x2
        for place, name in enumerate(wanted):
            if found[place] != place and name in given:
                return f"{name} could be {name} or, counted from another start, {given[place]}"
    return ""


def _unnumbered(names: Sequence[str]) -> list[str]:
    return [re.sub(r"\d+", "#", name) for name in names]


def carried_states(
    source: Mode, target: Mode, problem: str = "", advice: str = SAME_NAMES
) -> list[int]:
    """For each state of ``target``, the state of ``source`` that carries over into it."""
    words = f"The states of mode {source.name!r} do not carry over to mode {target.name!r}"
    return match(source.state_names, target.state_names, f"{problem}. {words}", advice)


def held_input(source: Mode, target: Mode, u: Array, otherwise: float = 0.0) -> Array:
    """An input ``u`` that nobody has renewed since the mode changed. It reaches the inputs of the
    same names; it was not meant for any other."""
    if source.input_names == target.input_names:
        return u
    values = dict(zip(source.input_names, u.tolist()))
    return np.array([values.get(name, otherwise) for name in target.input_names])


class Wiring(NamedTuple):
    """Between a plant and a model of it. The model's state is ``x[states]`` of the plant's, and
    the plant's input is ``u[inputs]`` of the model's. None stands for the array as it is."""

    states: Indices | None = None
    inputs: Indices | None = None

    def model_state(self, x: Array) -> Array:
        return x if self.states is None else x[..., self.states]

    def plant_input(self, u: Array) -> Array:
        return u if self.inputs is None else u[..., self.inputs]

    def names(self, plant: Mode, model: Mode) -> dict[str, str]:
        """What the model calls each of the plant's signals that it has."""
        states = range(plant.nx) if self.states is None else self.states.tolist()
        inputs = range(model.nu) if self.inputs is None else self.inputs.tolist()
        return {
            **{plant.state_names[place]: name for place, name in zip(states, model.state_names)},
            **{name: model.input_names[place] for place, name in zip(inputs, plant.input_names)},
        }


def wire(plant: Listed, model: Listed, whose: str) -> Wiring:
    """``whose`` says what the model belongs to, such as "the controller"."""
    return Wiring(wire_states(plant, model, whose), wire_inputs(plant, model, whose))


def wire_states(plant: Listed, model: Listed, whose: str) -> Indices | None:
    problem = f"The states of mode {plant.name!r} are not those of {whose} in mode {model.name!r}"
    return picks(plant.state_names, model.state_names, problem, _advice(plant, model))


def wire_inputs(plant: Listed, model: Listed, whose: str) -> Indices | None:
    problem = f"The inputs of {whose} in mode {model.name!r} are not those of mode {plant.name!r}"
    if model.input_names and not plant.input_names:
        names = ", ".join(model.input_names)
        raise Unmatched(f"{problem}, which has none. Declare {names} in its u=.")
    return picks(model.input_names, plant.input_names, problem, _advice(plant, model))


def _advice(plant: Listed, model: Listed) -> str:
    return SAME_NAMES + " If the modes should be the same, check mode=." * (
        plant.name != model.name
    )


def picks(
    given: Sequence[str], wanted: Sequence[str], problem: str, advice: str = SAME_NAMES
) -> Indices | None:
    """``match`` as an index, or None where there is nothing to rearrange."""
    if given == wanted:
        return None
    found = match(given, wanted, problem, advice)
    return None if found == list(range(len(given))) else np.array(found, dtype=np.intp)
