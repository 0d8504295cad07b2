"""Simultaneous impacts: the groups of a reference, and what each does in any order."""

from ._contacts import has_contacts as has_contacts
from ._finding import groups_of as groups_of
from ._group import Group as Group
from ._listing import listed_jumps as listed_jumps, listed_modes as listed_modes
from ._one_jump import JumpLinearization as JumpLinearization, linearize_jump as linearize_jump
from ._orders import PASSED as PASSED, Impact as Impact, OrderError as OrderError
from ._progress import (
    NEAR_A_STEP as NEAR_A_STEP,
    SCUFF as SCUFF,
    Progress as Progress,
    is_scuff as is_scuff,
)
from ._routes import ALOFT as ALOFT, Route as Route, Turn as Turn, routes_of as routes_of
from ._stops import (
    Stop as Stop,
    by_name as by_name,
    positions_of as positions_of,
    rates_of as rates_of,
)
