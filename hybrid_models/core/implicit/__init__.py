"""Derivatives through the solution of equations, by the implicit function theorem."""

from ._solutions import solved as solved
