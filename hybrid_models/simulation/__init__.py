"""Event-driven simulation: the loop, the sources of the input, events, commands, Zeno."""

from ._bare_inputs import NamedConstant as NamedConstant
from ._coasting import Coasted as Coasted, Leg as Leg, coast as coast
from ._controller import Control as Control, Controller
from ._replay import Replay as Replay, Replayed as Replayed, Script as Script
from ._run import AccumulatedName as AccumulatedName, Budget as Budget
from ._simulate import run_to_event as run_to_event, simulate

__all__ = ["Controller", "simulate"]
