"""Python classes that also run as C, so that an algorithm is written once for both.

A class marked ``@portable`` lists its fields with their types. With no compiler it is ordinary
Python. With one, a method and all that it calls are translated, and work on the same arrays.
Both do the same arithmetic in the same order. `_expressions` says what such a method may contain.
"""

from ._calls import (
    UNUSED as UNUSED,
    Call as Call,
    CompiledCalls as CompiledCalls,
    calls_of as calls_of,
)
from ._fields import Snapshot as Snapshot, parts_of as parts_of, portable as portable
from ._link import Link as Link
from ._program import Program as Program
