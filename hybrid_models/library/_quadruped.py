from pathlib import Path

from ..core.expressions import symbols
from ..mechanics import Contact, Robot, contact_system, load_urdf
from ..system import HybridSystem

_LEGS = ("lf", "rf", "lh", "rh")


def quadruped_robot() -> Robot:
    """An invented quadruped of 12 kg, with a free trunk. x is forward, y left, z up; SI units.

    The legs are ``lf``, ``rf``, ``lh`` and ``rh``: left or right, front or hind. Each has the
    joints ``LEG_abduction``, ``LEG_hip`` and ``LEG_knee``, of at most 12 N·m, and ends in the
    origin of the link ``LEG_foot``. It stands with those joints at 0, 0.8 and −1.6 and the trunk
    about 0.2786 m high. ``path`` is its URDF, which MuJoCo also reads.
    """
    return load_urdf(Path(__file__).with_name("quadruped.urdf"), floating_base=True)


def quadruped(**parameters: float) -> HybridSystem:
    """``quadruped_robot()`` with point feet on level ground, as a system of contacts.

    The contacts ``lf``, ``rf``, ``lh`` and ``rh`` are plastic, with Coulomb's ``friction`` = 0.6.
    The robot's ``state`` makes states for it. Outputs, beside those of every contact:
    ``centre_of_mass`` and ``energy``. The drawing is the robot's.
    """
    robot, friction = quadruped_robot(), symbols("friction")
    feet = {leg: robot.origins[f"{leg}_foot"] for leg in _LEGS}
    return contact_system(
        robot.mechanism,
        [Contact(leg, foot[2], foot[:2], friction) for leg, foot in feet.items()],
        robot.u,
        parameters={friction: 0.6},
        outputs={"centre_of_mass": robot.centre_of_mass},
        drawing=robot.drawing,
    ).with_parameters(**parameters)
