"""From energies and contact points, or a URDF, to flows, contact forces and impact maps."""

from ._loading import load_urdf
from ._robot import Robot
from .contacts import (
    Catalogue as Catalogue,
    Contact,
    ContactModel as ContactModel,
    Decision as Decision,
    Demand as Demand,
    Heading as Heading,
    Instant as Instant,
    PlannedJump as PlannedJump,
    Precision as Precision,
    Trigger as Trigger,
    Umpire as Umpire,
    contact_system,
    contacts_of as contacts_of,
    fitted_state as fitted_state,
    held_words as held_words,
    jump_called_for as jump_called_for,
    mode_demands as mode_demands,
    planned_jump as planned_jump,
    slips_in_space as slips_in_space,
    starting_mode as starting_mode,
    umpire_of as umpire_of,
)
from .dynamics import Impact, Mechanism, relabel, velocity

__all__ = [
    "Contact",
    "Impact",
    "Mechanism",
    "Robot",
    "contact_system",
    "load_urdf",
    "relabel",
    "velocity",
]
