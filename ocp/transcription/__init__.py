"""From phases to the rows of a program: binding, layout, guess, shooting, derivatives."""

from ._binding import BoundPhase as BoundPhase
from ._derivatives import Flow as Flow, Shooting as Shooting
from ._guess import Guess as Guess, initial_guess as initial_guess
from ._layout import (
    MOST_POINTS_BETWEEN_NODES as MOST_POINTS_BETWEEN_NODES,
    Layout as Layout,
    Slots as Slots,
)
from ._refinement import Refinement as Refinement
from ._shooting import Transcription as Transcription
