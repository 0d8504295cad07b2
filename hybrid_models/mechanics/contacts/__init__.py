"""Contacts declared once, and the hybrid system whose modes and jumps follow from them."""

from ._catalogue import Catalogue as Catalogue, ContactModel as ContactModel, Trigger as Trigger
from ._demands import (
    Demand as Demand,
    held_words as held_words,
    mode_demands as mode_demands,
    slips_in_space as slips_in_space,
)
from ._planned import PlannedJump as PlannedJump, planned_jump as planned_jump
from ._system import contact_system, contacts_of as contacts_of
from ._umpire import (
    Umpire as Umpire,
    fitted_state as fitted_state,
    jump_called_for as jump_called_for,
    starting_mode as starting_mode,
    umpire_of as umpire_of,
)
from .decisions import (
    Decision as Decision,
    Heading as Heading,
    Instant as Instant,
    Precision as Precision,
)
from .laws import Contact

__all__ = ["Contact", "contact_system"]
