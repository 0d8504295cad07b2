"""From phases to the rows of a program: binding, layout, guess, shooting, derivatives."""

from ._binding import BoundPhase as BoundPhase
from ._derivatives import Flow as Flow, Shooting as Shooting
from ._guess import write_guess as write_guess
from ._layout import Layout as Layout, Slots as Slots
from ._shooting import Refinement as Refinement, Transcription as Transcription
