"""Many seeded trials of several trackers, on local processes or any executor."""

from ..results import Campaign, Trial
from ._campaign import MOST_TRIALS as MOST_TRIALS, campaign
from ._workers import Task as Task

__all__ = ["Campaign", "Trial", "campaign"]
