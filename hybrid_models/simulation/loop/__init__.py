"""The inner loop of a run: steps, guards, events and their record.

All of it is `portable`: it runs as Python, or as C that is translated from this same text.
"""

from ._compiled import Engine as Engine
from ._guards import Guard as Guard, GuardReading as GuardReading
from ._loop import Loop as Loop
from ._mode_tools import ModeTools as ModeTools
from ._outcomes import Outcome as Outcome, Phase as Phase
from ._record import Record as Record
from ._spares import borrow as borrow
from ._zeno import MOST_FIRINGS_AT_AN_INSTANT as MOST_FIRINGS_AT_AN_INSTANT
