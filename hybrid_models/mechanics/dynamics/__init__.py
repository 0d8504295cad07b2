"""A mechanism from its energies, and the linear algebra of contacts that are given as closed."""

from ._coordinates import relabel as relabel, velocity as velocity
from ._mechanism import (
    Impact as Impact,
    Mechanism as Mechanism,
    held_names as held_names,
    inertial_forces as inertial_forces,
    time_and_forces as time_and_forces,
)
from ._redundancy import Span as Span, sample_values as sample_values, span_of as span_of
from ._solving import (
    Factor as Factor,
    MassFactor as MassFactor,
    solve_in_order as solve_in_order,
    solve_semidefinite as solve_semidefinite,
)
