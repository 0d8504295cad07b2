"""The modes and jumps of a contact system, each built when it is first asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import casadi as ca

from ...core.checks import unknown_name
from ...core.expressions import Formula, refuse_repeats, stack
from ...core.kernels import Native
from ...errors import UnknownNameError
from ...system import JoinedKernels, Jump, JumpFormulas, JumpModel, Mode, ModeModel
from ._formulas import Formulas
from .laws import AT_EDGE, OPEN, SLIDING, Cause, Change, Declared, Equations, Names, Pattern, closed

_Recipe = tuple[Callable[..., object], tuple[object, ...]]


class Catalogue(Mapping[str, "ContactModel"]):
    """The bound modes by name. Any can be looked up, but only those built so far are listed."""

    def __init__(self, declared: Declared) -> None:
        self.equations = equations = Equations(declared)
        self.formulas, self.names = Formulas(equations), Names(equations.layout.places)
        self.outputs = {name: equations.bind(each) for name, each in declared.outputs.items()}
        if "energy" not in {
            *self.outputs,
            *declared.x.names,
            *declared.u.names,
            *declared.parameters,
        }:
            self.outputs["energy"] = equations.bind(declared.energy)
        lines, dimensions = declared.drawing
        self.drawing = [ca.vertsplit(equations.bind(line), dimensions) for line in lines]
        self.jumps: dict[Change, ContactJump] = {}
        self._models: dict[Pattern, ContactModel] = {}
        self._by_name: dict[str, ContactModel] = {}
        self.free = self.model((OPEN,) * len(declared.contacts))

    def model(self, pattern: Pattern) -> ContactModel:
        if pattern not in self._models:
            self._models.setdefault(pattern, ContactModel(self, pattern))
        return self._models[pattern]

    def __getitem__(self, name: str) -> ContactModel:
        if name not in self._by_name:
            if not isinstance(name, str) or (pattern := self.names.pattern(name)) is None:
                known = unknown_name("mode", name, self.names.words)
                raise UnknownNameError(f"{known} Join those of several contacts with '+'.")
            self._by_name[name] = self.model(pattern)
        return self._by_name[name]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.names.pattern(name) is not None

    def __iter__(self) -> Iterator[str]:
        return iter([model.mode.name for model in self._models.values()])

    def __len__(self) -> int:
        return len(self._models)

    def jump(self, change: Change) -> ContactJump:
        if change not in self.jumps:
            source, target = self.model(change.source), self.model(change.target)
            jump = ContactJump(self.names.of_jump(change), source, target, change.cause, change)
            self.jumps.setdefault(change, jump)
        return self.jumps[change]

    def named_jump(self, name: str) -> ContactJump:
        if not isinstance(name, str) or (change := self.names.change(name)) is None:
            example = self.names.words[1]
            raise UnknownNameError(
                f"There is no jump named {name!r}. A contact system names each jump after its two "
                f"modes, such as 'free -> {example}'."
            )
        return self.jump(change)

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __reduce__(self) -> _Recipe:
        return Catalogue, (self.equations.declared,)


class ContactMode(Mode):
    def __init__(self, catalogue: Catalogue, pattern: Pattern) -> None:
        equations, formulas = catalogue.equations, catalogue.formulas
        forces = formulas.forces(pattern)
        outputs: dict[str, ca.SX] = {}
        for place, gap, slip in zip(equations.layout.places, equations.gaps, equations.slips):
            outputs |= {f"{place.name}_gap": gap, f"{place.name}_force": forces[place.normal]}
            if slip.numel():
                friction = forces[place.tangents, 0] if place.tangents else 0 * slip
                outputs |= {f"{place.name}_slip": slip, f"{place.name}_friction": friction}
        refuse_repeats([*outputs, *catalogue.outputs], "outputs= and those of the contacts")
        self._catalogue = catalogue
        super().__init__(
            catalogue.names.of_mode(pattern),
            equations.x,
            formulas.flow(pattern),
            equations.u,
            outputs=catalogue.outputs | outputs,
            units=equations.declared.units,
            drawing=catalogue.drawing,
        )

    def __reduce__(self) -> _Recipe:
        return _mode_of, (self._catalogue, self.name)


class ContactModel(ModeModel):
    """Its ``jumps`` are the ``triggers``: guards alone, one for each thing a contact can do."""

    def __init__(self, catalogue: Catalogue, pattern: Pattern) -> None:
        equations = catalogue.equations
        names = tuple(equations.declared.parameters), equations.declared.t.names
        super().__init__(ContactMode(catalogue, pattern), (), *names, equations.arguments)
        self.catalogue, self.pattern, self.stiff = catalogue, pattern, SLIDING in pattern
        self.held = catalogue.formulas.held(pattern)
        groups = catalogue.formulas.guards(pattern)
        self._blocks = [block for _, block in groups]
        self.smooth = [block.smooth or c.act in AT_EDGE for causes, block in groups for c in causes]
        self.guards = {c: g for causes, b in groups for c, g in zip(causes, b.guards.elements())}
        self.triggers = {cause: Trigger(self, cause) for cause in self.guards}
        self.jumps = self.leaving = list(self.triggers.values())
        self._fired: list[Jump] = []
        self._decided: dict[ContactJump, DecidedJump] = {}

    @cached_property
    def projection(self) -> Native | None:  # type: ignore[override]
        if not closed(self.pattern):
            return None
        return Native([self.t, self.x, self.p], [self.catalogue.formulas.projection(self.pattern)])

    @cached_property
    def guard_kernels(self) -> JoinedKernels:
        return JoinedKernels(self.arguments, self.flow, self._blocks)

    def jump(self, name: str) -> JumpModel:
        for trigger in self.jumps:
            if trigger.jump.name == name:
                return trigger
        jump = self.catalogue.named_jump(name)
        if jump not in self._decided:
            self._decided.setdefault(jump, DecidedJump(self, jump))
        return self._decided[jump]

    def origin(self, jump: Jump) -> ca.SX:
        return ca.SX.zeros(2)

    def number_of(self, jump: Jump) -> int:
        """For a run to record it by."""
        if jump not in self._fired:
            self._fired.append(jump)
        return self._fired.index(jump)

    def fired(self, number: int) -> Jump:
        return self._fired[number]


class ContactJump(Jump):
    """A run needs only its name, so its formulas wait until something else asks for them. With no
    ``change`` it stands for a trigger."""

    _commanded = False

    def __init__(
        self,
        name: str,
        source: ContactModel,
        target: ContactModel,
        cause: Cause,
        change: Change | None,
    ) -> None:
        self.name, self.source, self.target, self.rest = name, source.mode, target.mode, None
        self._model, self._cause, self._change = source, cause, change
        self._sealed = True

    @cached_property
    def _formulas(self) -> JumpFormulas:  # type: ignore[override]
        model, change = self._model, self._change
        reset = model.x if change is None else model.catalogue.formulas.reset(change)
        guard = Formula(model.guards[self._cause], f"The guard of jump {self.name!r}")
        return JumpFormulas(guard, Formula(reset, "A reset"), Formula((0, 0), "An origin"), ())

    def __reduce__(self) -> _Recipe:
        return _jump_of, (self._model.catalogue, self.source.name, self.name, self._change is None)


def change_of(jump: Jump) -> Change | None:
    """None for any jump but a decided one of a contact system."""
    return jump._change if isinstance(jump, ContactJump) else None  # noqa: SLF001


class Trigger(JumpModel):
    undecided = True

    def __init__(self, source: ContactModel, cause: Cause) -> None:
        name = source.catalogue.names.of_cause(cause)
        self.jump, self.source = ContactJump(name, source, source, cause, None), source
        self.at_edge = cause.act in AT_EDGE
        self.cause, self.guard, self.reset = cause, source.guards[cause], source.x
        self.origin, self.conditions, self.enabled = ca.SX.zeros(2), stack([]), ca.SX(1)
        self.when, self.commanded, self.condition_may_fail = (), False, False
        self.reads_input = self.guard_reads_input = self._reads_input(self.guard)


class DecidedJump(JumpModel):
    def __init__(self, source: ContactModel, jump: ContactJump) -> None:
        change = change_of(jump)
        assert change is not None
        self.change, self._trigger = change, source.triggers[change.cause]
        super().__init__(source, jump)

    @property
    def trigger(self) -> JumpModel:
        return self._trigger


def _mode_of(catalogue: Catalogue, name: str) -> Mode:
    return catalogue[name].mode


def _jump_of(catalogue: Catalogue, source: str, name: str, is_trigger: bool) -> Jump:
    return catalogue[source].jump(name).jump if is_trigger else catalogue.named_jump(name)
