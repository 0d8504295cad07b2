"""Optimal control over a sequence of phases: solve, check against the simulator, refine."""

from ._problem import Problem

__all__ = ["Problem"]
