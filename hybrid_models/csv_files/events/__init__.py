"""Where the events of a log are, and what stays in doubt.

A file can mark them (``_repeats``, ``_marked``). The rest show in the rows: ``_valleys`` follows a
guard, ``_proposals`` names times, ``_evidence`` weighs each, ``_verdicts`` decides, and
``_search`` takes these steps; ``_rest`` finds where events die away. ``_split`` goes from mode to
mode through all of it. ``_start``, ``_unseen`` and ``_misfit`` then say where the rows begin in
another mode, could not show an event, or contradict the model, and ``_slips`` finds a cause.
"""

from ._course import Found as Found
from ._dynamics import Dynamics as Dynamics, chunks as chunks, gaps as gaps
from ._split import find_events as find_events
