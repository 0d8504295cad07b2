"""From phases to the rows of a program: binding, scales, meshes, layout, derivatives."""

from ._binding import BoundPhase as BoundPhase
from ._conditions import Condition as Condition, Role as Role
from ._formulation import Formulation as Formulation, Statement as Statement
from ._inertia import inertia_of as inertia_of
from ._mesh import STAGES as STAGES, Mesh as Mesh, equal_edges as equal_edges
from ._motion import (
    Motion as Motion,
    PhaseMotion as PhaseMotion,
    straight_through as straight_through,
)
from ._phase_rows import slowest_approach as slowest_approach
from ._refinement import Refinement as Refinement, Window as Window
from ._scales import (
    IDLE as IDLE,
    NOISE as NOISE,
    Movement as Movement,
    PhaseScales as PhaseScales,
    Scales as Scales,
    driven as driven,
    faintest_sizes as faintest_sizes,
    measured_scales as measured_scales,
    movement as movement,
    off_zero as off_zero,
    scales_for as scales_for,
    scales_with as scales_with,
    uneven_part as uneven_part,
)
from ._table import Table as Table
from ._transcription import Transcription as Transcription
from .elements import Elements as Elements, Flow as Flow, Shooting as Shooting
