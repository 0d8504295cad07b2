"""What the simulator makes of a constraint."""

import numpy as np


def highest(run, expression):
    times = np.r_[np.linspace(*run.t_span, 4001), run.event_times]
    return max(run.sample(expression, times, side).max() for side in ("left", "right"))
