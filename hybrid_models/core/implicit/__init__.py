"""Derivatives through the solution of equations, by the implicit function theorem.

A robot's accelerations and contact forces z solve r(y, z) = 0. Their formula is long, and its
derivative fifteen times longer. The derivatives of r are short, and ∂z/∂y = −(∂r/∂z)⁻¹ ∂r/∂y.

Users get plain CasADi expressions, which they add to and pass on. So whatever solves equations
says so (``_solutions``), and its results are recognised later by their structure (``_cutting``).
Where they are not, CasADi differentiates the whole formula, with the same result.
"""

from ._cutting import Cut as Cut, cut_at_solutions as cut_at_solutions
from ._derivatives import (
    ImplicitDerivatives as ImplicitDerivatives,
    Jacobian as Jacobian,
    jacobian_kernel as jacobian_kernel,
)
from ._solutions import LEAST_NODES as LEAST_NODES, solved as solved
