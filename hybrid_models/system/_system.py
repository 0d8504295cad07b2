"""What a user declares: modes, jumps, and the system they make."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np

from ..core.checks import Array, as_instance, as_list, as_vector, unknown_name
from ..core.expressions import Expression, Formula, column, refuse_repeats, symbol_names
from ..core.relations import Relations, read_relations
from ..errors import ArgumentError, HybridError
from ._bound_model import ModeModel


class ImmutableError(HybridError, AttributeError):
    """A declaration was assigned to."""


class _Immutable:
    _sealed = False

    def __setattr__(self, name: str, value: Any) -> None:
        if self._sealed:
            raise ImmutableError(
                f"A {type(self).__name__} cannot be changed. Declare a new one, or use "
                "system.with_parameters(...)."
            )
        super().__setattr__(name, value)


def _as_name(name: Any, kind: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ArgumentError(f"A {kind}'s first argument is its name, a string, not {name!r:.60}.")
    return name


class Mode(_Immutable):
    """Smooth motion ẋ = flow(t, x, u, p).

    ``x`` and ``u`` are lists or columns of symbols, whose names become the signals' names.
    ``outputs`` gives expressions a name, for ``system[name]`` and ``Trajectory.sample``.
    ``units`` maps names to the units shown on plots. ``drawing`` is a list of polylines, each a
    list of (horizontal, vertical) points as expressions; a lone point is drawn as a ball.
    """

    def __init__(
        self,
        name: str,
        x: Expression,
        flow: Expression,
        u: Expression = (),
        *,
        outputs: Mapping[str, Expression] | None = None,
        units: Mapping[str, str] | None = None,
        drawing: Sequence[Sequence[Expression]] = (),
    ) -> None:
        self.name = _as_name(name, "mode")
        of = f"of mode {name!r}"
        self.state_names = symbol_names(x, f"x {of}")
        self.input_names = symbol_names(u, f"u {of}")
        self.nx, self.nu = len(self.state_names), len(self.input_names)
        if not self.nx:
            raise ArgumentError(f"Mode {name!r} needs at least one state in x.")
        self._x, self._u = Formula(x, f"x {of}"), Formula(u, f"u {of}")
        self._flow = Formula(flow, f"The flow {of}", self.nx)
        self._outputs = {
            as_instance(key, str, f"An output's name {of}"): Formula(value, f"Output {key!r} {of}")
            for key, value in as_instance(outputs or {}, Mapping, f"outputs {of}").items()  # type: ignore[type-abstract]
        }
        self.output_names = tuple(self._outputs)
        names = self.state_names + self.input_names + self.output_names
        refuse_repeats(names, f"mode {name!r}")
        self._units = dict(as_instance(units or {}, Mapping, f"units {of}"))  # type: ignore[type-abstract]
        if strays := [key for key in self._units if key not in names]:
            raise unknown_name(f"signal {of}", strays[0], names)
        self._drawing = [
            Formula(line, f"A polyline in the drawing {of}", 2 * len(line)) for line in drawing
        ]
        self._sealed = True

    @property
    def x(self) -> Expression:
        """The states, as a column of symbols."""
        return self._x.written[:, :]

    @property
    def u(self) -> Expression:
        """The inputs, as a column of symbols."""
        return self._u.written[:, :]

    @property
    def flow(self) -> Expression:
        """The time derivative of ``x``, as a column."""
        return self._flow.written[:, :]

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of each signal that has one."""
        return MappingProxyType(self._units)

    def __getitem__(self, name: str) -> Expression:
        """A state, an input or an output. ``mode["q"]`` gathers ``q_0``, ``q_1``, …"""
        if name in self._outputs:
            return self._outputs[name].written[:, :]
        for names, signals in ((self.state_names, self.x), (self.input_names, self.u)):
            if name in names:
                return signals[names.index(name)]
            if f"{name}_0" in names:
                parts = [f"{name}_{i}" for i in range(len(names))]
                return signals[[names.index(part) for part in parts if part in names]]
        known = self.state_names + self.input_names + self.output_names
        raise unknown_name(f"signal of mode {self.name!r}", name, known)

    def __repr__(self) -> str:
        inputs = f", u=[{', '.join(self.input_names)}]" if self.nu else ""
        return f"Mode({self.name!r}, x=[{', '.join(self.state_names)}]{inputs})"


class Jump(_Immutable):
    """A rule that fires when ``guard`` goes from positive to negative while ``when`` holds.

    ``guard``, ``when`` (one inequality or a list) and ``reset`` are written in the signals of
    ``source``. ``reset`` is the whole new state; without it, each state of ``target`` takes the
    value of the state with its name, or failing that its position. ``rest`` is a mode to enter
    when this jump's events accumulate, instead of raising ``ZenoError``. ``moves_origin`` is the
    point of the source's drawing that becomes the target's origin, such as a landing foot.
    """

    def __init__(
        self,
        name: str,
        source: Mode,
        target: Mode,
        guard: Expression,
        reset: Expression = None,
        when: Relations = None,
        *,
        rest: Mode | None = None,
        moves_origin: Expression = (0, 0),
    ) -> None:
        self.name = _as_name(name, "jump")
        of = f"of jump {name!r}"
        self.source = as_instance(source, Mode, f"The source {of}")
        self.target = as_instance(target, Mode, f"The target {of}")
        self.rest = None if rest is None else as_instance(rest, Mode, f"rest {of}")
        self._guard = Formula(guard, f"The guard {of}", 1)
        self._guard.refuse_relation("Give what falls through zero: height, not height <= 0.")
        if hasattr(reset, "impulse"):
            raise ArgumentError(f"The reset {of} is a whole impact; give its .state.")
        if reset is None:
            reset = source.x[carried_states(source, target, f"Jump {name!r} needs a reset")]
        self._reset = Formula(reset, f"The reset {of} (into mode {target.name!r})", target.nx)
        self._origin = Formula(moves_origin, f"moves_origin {of}", 2)
        self._when = read_relations(when, f"when {of}")
        if any(relation.equality for relation in self._when):
            raise ArgumentError(f"when {of} must hold inequalities, not ==.")
        if rest is not None:
            carried_states(source, rest, f"Jump {name!r} cannot rest there")
        self._sealed = True

    @property
    def guard(self) -> Expression:
        """The expression whose fall through zero fires the jump."""
        return self._guard.written[:, :]

    @property
    def reset(self) -> Expression:
        """The state just after the jump, as a column."""
        return self._reset.written[:, :]

    def __repr__(self) -> str:
        return f"Jump({self.name!r}, {self.source.name!r} -> {self.target.name!r})"


def carried_states(source: Mode, target: Mode, problem: str = "") -> list[int]:
    """For each state of ``target``, the state of ``source`` that carries over into it."""
    if set(target.state_names) <= set(source.state_names):
        return [source.state_names.index(name) for name in target.state_names]
    if source.nx == target.nx:
        return list(range(source.nx))
    raise ArgumentError(
        f"{problem}: the {source.nx} states of mode {source.name!r} do not carry over to the "
        f"{target.nx} of mode {target.name!r}."
    )


class HybridSystem(_Immutable):
    """Modes and the jumps between them.

    ``t`` is the time symbol, if any expression uses one. ``parameters`` gives the remaining
    symbols their values, as a dict or as (symbol, value) pairs.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        jumps: Sequence[Jump] = (),
        t: Expression = None,
        parameters: Mapping[Any, Any] | Sequence[tuple[Any, Any]] | None = None,
    ) -> None:
        self.modes = tuple(as_list(modes, Mode, "modes"))
        self.jumps = tuple(as_list(jumps, Jump, "jumps"))
        if not self.modes:
            raise ArgumentError("A system needs at least one mode.")
        refuse_repeats([mode.name for mode in self.modes], "the modes")
        refuse_repeats([jump.name for jump in self.jumps], "the jumps")
        for jump in self.jumps:
            for mode in filter(None, (jump.source, jump.target, jump.rest)):
                if mode not in self.modes:
                    raise ArgumentError(
                        f"Jump {jump.name!r} uses a mode {mode.name!r} that is not in modes."
                    )
        self._time_names = () if t is None else symbol_names(t, "t")
        if t is not None and len(self._time_names) != 1:
            raise ArgumentError("t must be one symbol.")
        entries = _read_parameters(parameters, lambda key: symbol_names(key, "A parameter"))
        self._parameter_names = tuple(name for name, _ in entries)
        self._values: Array = np.array([value for _, value in entries], dtype=float)
        self._models = {mode.name: ModeModel(self, mode) for mode in self.modes}
        self._sealed = True

    @property
    def parameters(self) -> Mapping[str, float]:
        """Each parameter's value by name, in the order of the columns of ``dx_dp``."""
        return MappingProxyType(dict(zip(self._parameter_names, self._values.tolist())))

    def with_parameters(self, **values: Any) -> HybridSystem:
        """The same system with other values. Nothing is built or compiled again."""
        changed = dict(_read_parameters(values, self._parameter_group))
        variant = copy.copy(self)
        variant.__dict__["_values"] = np.array(list({**self.parameters, **changed}.values()))
        return variant

    def _parameter_group(self, name: str) -> tuple[str, ...]:
        """The parameter of that name, or the entries of the column of that name."""
        known = self._parameter_names
        parts = [name] if name in known else [f"{name}_{i}" for i in range(len(known))]
        if not (group := tuple(part for part in parts if part in known)):
            raise unknown_name("parameter", name, known)
        return group

    def mode(self, name: str | Mode) -> Mode:
        """The mode with that name."""
        return _find(self.modes, name, "mode")

    def jump(self, name: str | Jump) -> Jump:
        """The jump with that name."""
        return _find(self.jumps, name, "jump")

    def __getitem__(self, name: str) -> Expression:
        """A signal, a parameter, the time or a named output, to write expressions with.

        An output that modes define differently comes back as a symbol, which stands for each
        mode's own definition wherever Saltus reads it.
        """
        found = []
        for mode in self.modes:
            try:
                found.append(mode[name])
            except KeyError:
                continue
        if len(found) > 1 and any(name in mode.output_names for mode in self.modes):
            return ca.SX.sym(name, found[0].numel())
        if found:
            return found[0]
        known = self._parameter_names
        if any(name in model.scope for model in self._models.values()):
            return ca.SX.sym(name)
        if f"{name}_0" in known:
            return column(self._parameter_group(name))
        raise unknown_name("signal", name, [n for m in self._models.values() for n in m.scope])

    def __copy__(self) -> HybridSystem:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_system, (self.modes, self.jumps, self._time_names, dict(self.parameters))

    def __repr__(self) -> str:
        lines = [f"  {part!r}" for part in self.modes + self.jumps]
        if self._parameter_names:
            lines.append("  " + ", ".join(f"{k} = {v:g}" for k, v in self.parameters.items()))
        return "\n".join(["HybridSystem", *lines])


def _restore_system(
    modes: Sequence[Mode], jumps: Sequence[Jump], time: Sequence[str], values: Mapping[str, float]
) -> HybridSystem:
    return HybridSystem(modes, jumps, column(time) if time else None, values)


def _read_parameters(
    given: Any, names_of: Callable[[Any], tuple[str, ...]]
) -> list[tuple[str, float]]:
    try:
        pairs = [(k, v) for k, v in (given.items() if isinstance(given, Mapping) else given or ())]
    except Exception:  # CasADi raises a bare Exception when a symbol is unpacked
        raise ArgumentError("parameters must be a dict or (symbol, value) pairs.") from None
    entries: list[tuple[str, float]] = []
    for key, value in pairs:
        try:
            names = names_of(key)
        except TypeError:
            if not isinstance(key, str):
                raise
            names = (key,)
        entries += zip(names, as_vector(value, names, f"Parameter {key}").tolist())
    return entries


def _find(parts: Sequence[Any], key: Any, kind: str) -> Any:
    name = key.name if isinstance(key, (Mode, Jump)) else key
    for part in parts:
        if isinstance(name, str) and part.name == name:
            return part
    raise unknown_name(kind, name, [part.name for part in parts])
