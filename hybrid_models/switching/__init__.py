"""Where a motion meets the switches inside its mode's flow, and what they do to small changes."""

from ._defects import rough_pieces as rough_pieces
from ._encounters import (
    Crossing as Crossing,
    Fault as Fault,
    Place as Place,
    Switching as Switching,
    Trouble as Trouble,
)
from ._passage import Passage as Passage, Side as Side
from ._signals import rates_of as rates_of
from ._survey import may_switch as may_switch, survey as survey
