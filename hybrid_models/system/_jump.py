"""A jump: the rule that ends one mode and begins the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..core.checks import as_instance
from ..core.expressions import Expression, Formula, Symbolic
from ..core.relations import Relation, Relations, read_relations
from ..errors import ArgumentError
from ._declaration import Declaration, as_name
from ._matching import carried_states
from ._mode import Mode


class JumpFormulas(NamedTuple):
    guard: Formula | None
    reset: Formula
    origin: Formula
    when: Sequence[Relation]


class Jump(Declaration[JumpFormulas]):
    """A rule that fires when ``guard`` goes from positive to negative while ``when`` holds.

    ``guard``, ``when`` (one inequality or a list) and ``reset`` are written in the signals of
    ``source``. ``reset`` is the whole new state; without it, each state of ``target`` takes the
    value of the state with its name, and the others go by position; where that is ambiguous, a
    reset is asked for. ``rest`` is a mode to enter, by the same rule, when this jump's events
    accumulate, instead of raising ``ZenoError``. ``moves_origin`` is the point of the source's
    drawing that becomes the target's origin, such as a landing foot.

    With no ``guard`` the jump is *commanded*, like a gear change. It never fires by itself, only
    when ``simulate``'s ``commands``, a reference or a controller says so.
    """

    def __init__(
        self,
        name: str,
        source: Mode,
        target: Mode,
        guard: Expression | None = None,
        reset: Expression | None = None,
        when: Relations = None,
        *,
        rest: Mode | None = None,
        moves_origin: Expression = (0, 0),
    ) -> None:
        self.name = as_name(name, "jump")
        of = f"of jump {name!r}"
        self.source = as_instance(source, Mode, f"The source {of}")
        self.target = as_instance(target, Mode, f"The target {of}")
        self.rest = None if rest is None else as_instance(rest, Mode, f"rest {of}")
        conditions = read_relations(when, f"when {of}")
        falling = None if guard is None else Formula(guard, f"The guard {of}", 1)
        if falling is not None:
            falling.refuse_relation("Give what falls through zero: height, not height <= 0.")
        elif conditions or rest is not None:
            given = "when" if conditions else "rest"
            raise ArgumentError(
                f"Jump {name!r} has no guard, so it fires on command alone and {given}= has no "
                f"meaning for it. Give it a guard, or leave out {given}=."
            )
        if hasattr(reset, "impulse"):
            raise ArgumentError(f"The reset {of} is a whole impact; give its .state.")
        if reset is None:
            advice = f"Write reset=[...], with a value for each of {', '.join(target.state_names)}."
            reset = source.x[carried_states(source, target, f"Jump {name!r} needs a reset", advice)]
        origin = Formula(moves_origin, f"moves_origin {of}")
        if origin.size not in (2, 3):
            raise ArgumentError(
                f"moves_origin {of} must be one point, of 2 or 3 entries, but has {origin.size}."
            )
        self._commanded = guard is None
        self._formulas = JumpFormulas(
            falling,
            Formula(reset, f"The reset {of} (into mode {target.name!r})", target.nx),
            origin,
            conditions,
        )
        if any(relation.equality for relation in self._formulas.when):
            raise ArgumentError(f"when {of} must hold inequalities, not ==.")
        if rest is not None:
            carried_states(source, rest, f"Jump {name!r} cannot rest there")
        self._sealed = True

    @property
    def guard(self) -> Symbolic | None:
        """The expression whose fall through zero fires the jump; None if it is commanded."""
        guard = self._formulas.guard
        return None if guard is None else guard.written[:, :]

    @property
    def reset(self) -> Symbolic:
        """The state just after the jump, as a column."""
        return self._formulas.reset.written[:, :]

    def __repr__(self) -> str:
        return f"Jump({self.name!r}, {self.source.name!r} -> {self.target.name!r})"


def is_commanded(jump: Jump) -> bool:
    return jump._commanded  # noqa: SLF001
