"""A mode: smooth motion between events."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.arrays import Array
from ..core.checks import as_instance, as_mapping, as_vector, unknown_name
from ..core.expressions import Expression, Formula, Symbolic, refuse_repeats, symbol_names
from ..errors import ArgumentError
from ._declaration import Declaration, as_name
from ._drawing import Drawing, Polylines, read_drawing


class ModeFormulas(NamedTuple):
    x: Formula
    u: Formula
    flow: Formula
    outputs: Mapping[str, Formula]
    drawing: Drawing


class Mode(Declaration[ModeFormulas]):
    """Smooth motion ẋ = flow(t, x, u, p).

    ``x`` and ``u`` are lists or columns of symbols, whose names become the signals' names.
    ``outputs`` gives expressions a name, for ``system[name]`` and ``Trajectory.sample``.
    ``units`` maps names to the units shown on plots. ``drawing`` is a list of polylines, each a
    list of (horizontal, vertical) or of (x, y, z) points as expressions; a lone point is drawn as
    a ball.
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
        drawing: Polylines = (),
    ) -> None:
        self.name = as_name(name, "mode")
        of = f"of mode {name!r}"
        self.state_names = symbol_names(x, f"x {of}")
        self.input_names = symbol_names(u, f"u {of}")
        self.nx, self.nu = len(self.state_names), len(self.input_names)
        if not self.nx:
            raise ArgumentError(f"Mode {name!r} needs at least one state in x.")
        states, inputs = Formula(x, f"x {of}"), Formula(u, f"u {of}")
        rates = Formula(flow, f"The flow {of}", self.nx)
        named = {
            as_instance(key, str, f"An output's name {of}"): Formula(value, f"Output {key!r} {of}")
            for key, value in as_mapping(outputs, f"outputs {of}").items()
        }
        self.output_names = tuple(named)
        names = self.state_names + self.input_names + self.output_names
        refuse_repeats(names, f"mode {name!r}")
        self._units = dict(as_mapping(units, f"units {of}"))
        if strays := [key for key in self._units if key not in names]:
            raise unknown_name(f"signal {of}", strays[0], names)
        lines = read_drawing(drawing, f" {of}")
        self._formulas = ModeFormulas(states, inputs, rates, named, lines)
        self._sealed = True

    @property
    def x(self) -> Symbolic:
        """The states, as a column of symbols."""
        return self._formulas.x.written[:, :]

    @property
    def u(self) -> Symbolic:
        """The inputs, as a column of symbols."""
        return self._formulas.u.written[:, :]

    @property
    def flow(self) -> Symbolic:
        """The time derivative of ``x``, as a column."""
        return self._formulas.flow.written[:, :]

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of each signal that has one."""
        return MappingProxyType(self._units)

    def __getitem__(self, name: str) -> Symbolic:
        """A state, an input or an output. ``mode["q"]`` gathers ``q_0``, ``q_1``, …"""
        if name in self._formulas.outputs:
            return self._formulas.outputs[name].written[:, :]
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


class Listing(NamedTuple):
    """The signals of something that stands in for a mode."""

    name: str
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]


Listed: TypeAlias = Mode | Listing


def as_input(value: object, mode: Listed, what: str, t: float) -> Array:
    """A finite input for ``mode``; quick where ``value`` is one already."""
    names = mode.input_names
    if isinstance(value, np.ndarray) and value.shape == (len(names),) and value.dtype == float:
        total = sum(value.tolist())
        if total - total == 0:
            return value.copy()
    return as_vector(value, names, f"{what} at t = {t:.6g} in mode {mode.name!r}")
