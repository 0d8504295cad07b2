"""Small URDFs, written as text."""

import casadi as ca
import numpy as np

from hybrid_models.mechanics import load_urdf


def inertial(mass=2, moments=(0.1, 0.1, 0.1), origin=""):
    xx, yy, zz = moments
    return f"""<inertial><origin {origin}/><mass value="{mass}"/>
      <inertia ixx="{xx}" iyy="{yy}" izz="{zz}" ixy="0" ixz="0" iyz="0"/></inertial>"""


BLOCK = inertial()


def part(name, kind, parent="world", joint="", link=BLOCK):
    """A link, and the joint NAME_joint that it hangs on."""
    return f"""<link name="{name}">{link}</link>
    <joint name="{name}_joint" type="{kind}">
      <parent link="{parent}"/><child link="{name}"/>{joint}</joint>\n"""


def robot_text(*parts):
    return f'<robot name="robot"><link name="world"/>\n{"".join(parts)}</robot>'


def loaded(folder, *parts, **options):
    return from_text(folder, robot_text(*parts), **options)


def from_text(folder, text, **options):
    path = folder / "robot.urdf"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return load_urdf(path, **options)


def at(robot, expression, x=0.2, u=0.0):
    """A column as a vector, and a matrix as it is."""
    value = ca.Function("value", [robot.mechanism.x, robot.u], [expression])(x, u).full()
    return value[:, 0] if value.shape[1] == 1 else value


def mass_matrix(robot, x=0.2):
    return np.atleast_2d(at(robot, robot.mechanism.mass_matrix, x))


def names(symbols):
    return [symbol.name() for symbol in symbols.elements()]
