"""Many seeded trials of several trackers, on local processes or any executor."""

from ..results import Campaign, Trial
from ._campaign import MOST_TRIALS as MOST_TRIALS, Task as Task, campaign

__all__ = ["Campaign", "Trial", "campaign"]
