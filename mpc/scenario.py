"""What goes wrong in a campaign's trials, and what counts as recovering from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from numpy.typing import ArrayLike

from hybrid_models import ArgumentError
from hybrid_models.core.checks import as_mapping, as_number, as_positive, as_vector
from hybrid_models.core.relations import Relation, Relations, read_relations

ByState: TypeAlias = ArrayLike | Mapping[str, float]
Range: TypeAlias = float | Sequence[float]  # one value, or (low, high)


class Scenario:
    """Each trial runs over ``t_span`` from the reference, disturbed by what its seed draws.

    ``initial_error``, ``push`` and ``noise`` are a number for all states, a list for the states of
    the reference's first mode, or a dict by the plant's state names. The first two are drawn
    uniformly within ± that, and the push is added to the state at ``push_time``, a time or a
    (low, high) range. ``noise`` is the standard deviation of what is added to each measurement.
    ``parameters`` gives the plant other values than the model's: a number, or a (low, high) range.
    The input reaches the plant ``delay`` seconds late, and an event the tracker ``late_detection``
    seconds late, both at the next sample.

    A trial has recovered if every state ends within ``tolerance`` (given like ``noise``) of the
    extended arc that the plant's jump count picks. It has fallen, and ends, as soon as one of the
    relations in ``falls_when`` holds.
    """

    def __init__(
        self,
        t_span: tuple[float, float],
        *,
        initial_error: ByState = 0.0,
        push: ByState = 0.0,
        push_time: float | tuple[float, float] | None = None,
        parameters: Mapping[str, Range] | None = None,
        noise: ByState = 0.0,
        delay: float = 0.0,
        late_detection: float = 0.0,
        tolerance: ByState = 0.01,
        falls_when: Relations = (),
    ) -> None:
        start, end = self.t_span = tuple(as_vector(t_span, ("start", "end"), "t_span").tolist())
        if end <= start:
            raise ArgumentError(f"t_span must run forwards, not from {start:g} to {end:g}.")
        self.initial_error, self.push = initial_error, push
        self.noise, self.tolerance = noise, tolerance
        self.push_time = _range((start + end) / 2 if push_time is None else push_time, "push_time")
        if not start < self.push_time[0] <= self.push_time[1] < end:
            raise ArgumentError(f"push_time must lie inside t_span, between {start:g} and {end:g}.")
        given = as_mapping(parameters, "parameters")
        self.parameters = {
            str(name): _range(value, f"Parameter {name}") for name, value in given.items()
        }
        self.delay = as_positive(delay, "delay", or_zero=True)
        self.late_detection = as_positive(late_detection, "late_detection", or_zero=True)
        self._falls = read_relations(falls_when, "falls_when")


def fall_conditions(scenario: Scenario) -> list[Relation]:
    """``falls_when``, as it was understood."""
    return scenario._falls  # noqa: SLF001


def _range(value: Range, what: str) -> tuple[float, float]:
    if not isinstance(value, (tuple, list)):
        value = [as_number(value, what)] * 2
    low, high = as_vector(value, ("low", "high"), what).tolist()
    if low > high:
        raise ArgumentError(f"{what} is (low, high), but {low:g} is above {high:g}.")
    return low, high
