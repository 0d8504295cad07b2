"""Event-driven simulation: the loop, the sources of the input, the search for events, Zeno."""

from ._guard_search import (
    TooIntricate as TooIntricate,
    UndefinedGuard as UndefinedGuard,
    Watch as Watch,
)
from ._input_sources import Controller, as_input as as_input
from ._simulate import simulate

__all__ = ["Controller", "simulate"]
