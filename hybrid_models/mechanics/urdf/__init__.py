"""From a URDF file to a tree of bodies, with its coordinates, inputs and limits."""

from ._assembly import Assembly as Assembly, assemble as assemble
from ._description import Description as Description, describe as describe
from ._joints import Range as Range
