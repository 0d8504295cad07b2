"""Periodic orbits: Newton's method on the return map, and the period of what drives them."""

from ._orbit import Orbit, periodic_orbit

__all__ = ["Orbit", "periodic_orbit"]
