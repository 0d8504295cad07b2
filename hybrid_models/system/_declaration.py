"""What modes, jumps and systems have in common: they are never changed."""

from __future__ import annotations

from typing import Generic, TypeVar

from ..errors import ArgumentError, HybridError

Formulas = TypeVar("Formulas")


class ImmutableError(HybridError, AttributeError):
    """A declaration was assigned to."""


class Immutable:
    _sealed = False

    def __setattr__(self, name: str, value: object) -> None:
        if self._sealed:
            raise ImmutableError(
                f"A {type(self).__name__} cannot be changed. Declare a new one, or use "
                "system.with_parameters(...)."
            )
        super().__setattr__(name, value)


class Declaration(Immutable, Generic[Formulas]):
    """A mode, a jump or a contact."""

    name: str
    _formulas: Formulas


def formulas_of(declaration: Declaration[Formulas]) -> Formulas:
    """Its expressions as the user wrote them, not yet bound to a system."""
    return declaration._formulas  # noqa: SLF001


def as_name(name: object, kind: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ArgumentError(f"A {kind}'s first argument is its name, a string, not {name!r:.60}.")
    return name
