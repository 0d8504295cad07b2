"""A mechanism with contacts as a hybrid system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import casadi as ca
import numpy as np

from ...core.checks import as_instance, as_list, as_mapping, check_size
from ...core.expressions import Expression, Formula, Symbolic, refuse_repeats, symbol_names
from ...errors import ArgumentError
from ...system import (
    BoundModel,
    HybridSystem,
    Jump,
    Mode,
    ParameterValues,
    Polylines,
    bound_model,
    parameter_entries,
    read_drawing,
)
from ..dynamics import Mechanism, held_names
from ._catalogue import Catalogue
from .laws import Contact, Declared, mechanism_formulas

_MOST_CONTACTS = 200


def contact_system(
    mechanism: Mechanism,
    contacts: Sequence[Contact],
    u: Expression = (),
    *,
    parameters: ParameterValues | None = None,
    outputs: Mapping[str, Expression] | None = None,
    units: Mapping[str, str] | None = None,
    drawing: Polylines = (),
) -> HybridSystem:
    """The hybrid system of ``mechanism`` on its ``contacts``, with the inputs ``u``.

    Every mode has the mechanism's state, and is named for its closed contacts: ``"free"``,
    ``"left"``, ``"left+right"``. One that slides adds ``:forward`` or ``:backward``, or in space
    ``:sliding``. A jump is named for its two modes, as in ``"free -> left"``. Both are built when
    first needed, so ``modes`` and ``jumps`` list only those so far.

    A run starts in the mode that its state and input call for. Each contact has the outputs
    ``NAME_gap`` and ``NAME_force``, and with ``along`` also ``NAME_slip`` and ``NAME_friction``;
    ``energy`` is the mechanism's. The keywords are those of ``HybridSystem`` and ``Mode``.
    """
    as_instance(mechanism, Mechanism, "mechanism", "A robot from load_urdf has a .mechanism.")
    listed = as_list(contacts, Contact, "contacts")
    if not listed:
        raise ArgumentError(
            "contacts is empty. With none, Mode(..., flow=mechanism.flow()) will do."
        )
    check_size(len(listed), _MOST_CONTACTS, "The number of contacts")
    refuse_repeats([contact.name for contact in listed], "the contacts")
    entries = parameter_entries(parameters)
    refuse_repeats([*symbol_names(u, "u"), *(name for name, _ in entries)], "u and the parameters")
    named = as_mapping(outputs, "outputs")
    declared = Declared(
        Formula(mechanism.x, "x"),
        Formula(u, "u"),
        *mechanism_formulas(mechanism),
        listed,
        held_names(mechanism),
        dict(entries),
        {name: Formula(value, f"Output {name!r}") for name, value in named.items()},
        dict(as_mapping(units, "units")),
        read_drawing(drawing),
    )
    return ContactSystem(Catalogue(declared), dict(entries))


class ContactSystem(HybridSystem):
    def __init__(self, catalogue: Catalogue, values: Mapping[str, float]) -> None:
        self._catalogue = catalogue
        self._time_names, self._parameter_names = (
            catalogue.equations.declared.t.names,
            tuple(values),
        )
        self._bound = BoundModel(catalogue, np.array(list(values.values()), dtype=float))
        self._sealed = True

    @property
    def modes(self) -> tuple[Mode, ...]:  # type: ignore[override]
        return tuple(model.mode for model in self._catalogue.values())

    @property
    def jumps(self) -> tuple[Jump, ...]:  # type: ignore[override]
        return tuple(self._catalogue.jumps.values())

    def mode(self, name: str | Mode) -> Mode:
        return self._catalogue[name.name if isinstance(name, Mode) else name].mode

    def jump(self, name: str | Jump) -> Jump:
        return self._catalogue.named_jump(name.name if isinstance(name, Jump) else name)

    def __getitem__(self, name: str) -> Symbolic:
        free = self._catalogue.free.mode
        if name in free.output_names:  # whether or not the other modes are there yet
            return ca.SX.sym(name, free[name].numel())
        return super().__getitem__(name)

    def __reduce__(self) -> tuple[Callable[..., HybridSystem], tuple[object, ...]]:
        return ContactSystem, (self._catalogue, dict(self.parameters))

    def __repr__(self) -> str:
        names = [place.name for place in self._catalogue.equations.layout.places]
        title = f"HybridSystem on the contacts {', '.join(names)}, of which so far are built"
        return super().__repr__().replace("HybridSystem", title, 1)


def contacts_of(system: HybridSystem) -> Catalogue | None:
    """None for a system that is wired by hand."""
    modes = bound_model(system).modes
    return modes if isinstance(modes, Catalogue) else None
