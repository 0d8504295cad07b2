"""A hybrid system: modes, the jumps between them, and the values of their parameters."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TypeAlias, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import as_list, as_vector, unknown_name
from ..core.expressions import Expression, Symbolic, column, refuse_repeats, symbol_names
from ..errors import ArgumentError
from ._bound_model import BoundModel, ModeModel
from ._declaration import Immutable
from ._jump import Jump
from ._mode import Mode

_Part = TypeVar("_Part", Mode, Jump)
_Key: TypeAlias = Symbolic | str
ParameterValues: TypeAlias = Mapping[_Key, ArrayLike] | Sequence[tuple[_Key, ArrayLike]]


class HybridSystem(Immutable):
    """Modes and the jumps between them.

    ``t`` is the time symbol, if any expression uses one. ``parameters`` gives the remaining
    symbols their values, as a dict or as (symbol, value) pairs.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        jumps: Sequence[Jump] = (),
        t: Expression | None = None,
        parameters: ParameterValues | None = None,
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
        entries = parameter_entries(parameters)
        self._parameter_names = tuple(name for name, _ in entries)
        models = {
            mode.name: ModeModel(mode, self.jumps, self._parameter_names, self._time_names)
            for mode in self.modes
        }
        self._bound = BoundModel(models, np.array([value for _, value in entries], dtype=float))
        self._sealed = True

    @property
    def parameters(self) -> Mapping[str, float]:
        """Each parameter's value by name, in the order of the columns of ``dx_dp``."""
        return MappingProxyType(dict(zip(self._parameter_names, self._bound.p.tolist())))

    def with_parameters(self, **values: ArrayLike) -> HybridSystem:
        """The same system with other values. Nothing is built or compiled again."""
        changed = dict(_read_parameters(values, self._parameter_group))
        variant = copy.copy(self)
        p = np.array(list({**self.parameters, **changed}.values()))
        vars(variant).update(_bound=BoundModel(self._bound.modes, p))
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

    def __getitem__(self, name: str) -> Symbolic:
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
        if any(name in model.scope for model in self._bound.modes.values()):
            return ca.SX.sym(name)
        if f"{name}_0" in known:
            return column(self._parameter_group(name))
        raise unknown_name("signal", name, [n for m in self._bound.modes.values() for n in m.scope])

    def __copy__(self) -> HybridSystem:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __reduce__(self) -> tuple[Callable[..., HybridSystem], tuple[object, ...]]:
        return _restore_system, (self.modes, self.jumps, self._time_names, dict(self.parameters))

    def __repr__(self) -> str:
        lines = [f"  {part!r}" for part in self.modes + self.jumps]
        if self._parameter_names:
            lines.append("  " + ", ".join(f"{k} = {v:g}" for k, v in self.parameters.items()))
        return "\n".join(["HybridSystem", *lines])


def bound_model(system: HybridSystem) -> BoundModel:
    """How other modules read a system."""
    return system._bound  # noqa: SLF001


def _restore_system(
    modes: Sequence[Mode], jumps: Sequence[Jump], time: Sequence[str], values: Mapping[str, float]
) -> HybridSystem:
    return HybridSystem(modes, jumps, column(time) if time else None, values)


def parameter_entries(given: ParameterValues | None) -> list[tuple[str, float]]:
    """Each parameter's name and value."""
    return _read_parameters(given, lambda key: symbol_names(key, "A parameter"))


def _read_parameters(
    given: ParameterValues | None, names_of: Callable[[_Key], tuple[str, ...]]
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


def _find(parts: Sequence[_Part], key: object, kind: str) -> _Part:
    name = key.name if isinstance(key, (Mode, Jump)) else key
    for part in parts:
        if isinstance(name, str) and part.name == name:
            return part
    raise unknown_name(kind, name, [part.name for part in parts])
