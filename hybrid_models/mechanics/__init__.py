"""From energies and contact points, or a URDF, to flows, contact forces and impact maps."""

from ._mechanism import Impact, Mechanism, relabel, velocity
from ._robot import Robot, load_urdf

__all__ = ["Impact", "Mechanism", "Robot", "load_urdf", "relabel", "velocity"]
