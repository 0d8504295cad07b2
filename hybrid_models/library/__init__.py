"""Ready models. A model's function returns a ``HybridSystem``; keywords change its parameters."""

from ._ball_on_table import ball_on_table
from ._billiard import billiard
from ._bouncing_ball import bouncing_ball
from ._compass_gait import compass_gait
from ._five_link import five_link
from ._hopper import hopper
from ._juggler import juggler
from ._quadruped import quadruped, quadruped_robot
from ._rimless_wheel import rimless_wheel
from ._simplest_walker import simplest_walker

__all__ = [
    "ball_on_table",
    "billiard",
    "bouncing_ball",
    "compass_gait",
    "five_link",
    "hopper",
    "juggler",
    "quadruped",
    "quadruped_robot",
    "rimless_wheel",
    "simplest_walker",
]
