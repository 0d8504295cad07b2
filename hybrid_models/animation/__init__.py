"""Poses and animations of any model that has a drawing, in the plane or in space."""

from ._pictures import animate, plot_poses

__all__ = ["animate", "plot_poses"]
