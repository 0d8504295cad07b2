"""Opaque functions: Callbacks, external functions, solvers and assertions in users' expressions.

CasADi takes two Callbacks of one name for one function, and an SX graph drops return codes and
assertions. So where an expression enters, each such call gets a stand-in with a name of its own,
which gives NaN where the function fails. Solvers back away from that as from any NaN, and a
``HybridError`` that follows tells of the failure.

A call that would hide a step is opened there too, and a table gets derivatives by its data.
"""

from ._expansion import expanded as expanded, node_by_node as node_by_node
from ._failures import (
    forget_failures as forget_failures,
    has_failed as has_failed,
    refuse_failures as refuse_failures,
)
from ._pickling import (
    Picklable as Picklable,
    UnpicklableError as UnpicklableError,
    local_copy as local_copy,
)
from ._protection import failure_of as failure_of, protected as protected, unwrapped as unwrapped
from ._quiet import quietly as quietly
from ._stand_in import calls_stand_ins as calls_stand_ins, without_serials as without_serials
