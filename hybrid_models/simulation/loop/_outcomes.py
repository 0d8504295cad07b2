"""Where the loop stands, and why it has returned."""

from enum import IntEnum


class Phase(IntEnum):
    BEGIN = 0
    FLOW = 1
    FIRED = 2  # the guard ``firing``, at the point of the mode's tools


class Outcome(IntEnum):
    GO_ON = 0
    STOPPED = 1  # at ``stop``
    PAUSED = 2  # at ``pause_at`` steps, after its ``allowance`` of work, or with a full tape
    JUMPED = 3  # and ``halt_at`` events have been reached
    NEEDS_TARGET = 4
    ACCUMULATED = 5
    TOO_MANY_EVENTS = 6
    RESET_NOT_FINITE = 7
    GUARD_UNDEFINED = 8
    GUARD_UNBOUNDED = 9  # however short the step
    DEAD_END = 10  # no step meets the tolerance


# A global is read five times as fast as a member of its class.
BEGIN, FLOW, FIRED = Phase
GO_ON, STOPPED = Outcome.GO_ON, Outcome.STOPPED
