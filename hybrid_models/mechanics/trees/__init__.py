"""Rigid bodies joined in a tree, and their dynamics by recursion along it."""

from ._angles import (
    ANGLE_NAMES as ANGLE_NAMES,
    ORDERS as ORDERS,
    angles_and_rates as angles_and_rates,
    turn_about as turn_about,
)
from ._mechanism import TreeMechanism as TreeMechanism
from ._recursions import Posed as Posed
from ._tips import unshown_centres as unshown_centres
from ._tree import (
    GROUND as GROUND,
    Drive as Drive,
    Frame as Frame,
    Inertia as Inertia,
    Tree as Tree,
)
