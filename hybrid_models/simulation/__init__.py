"""Event-driven simulation: the loop, the sources of the input, events, commands, Zeno."""

from ._coasting import Coasted as Coasted, Leg as Leg, coast as coast
from ._controller import Control as Control, Controller
from ._guard_search import GuardWatch as GuardWatch
from ._replay import Replay as Replay, Replayed as Replayed, Script as Script
from ._simulate import simulate
from ._zeno import AccumulatedName as AccumulatedName

__all__ = ["Controller", "simulate"]
