"""Poses and animations of drawings in three dimensions."""

import casadi as ca
import numpy as np
import pytest
from matplotlib import pyplot
from mpl_toolkits.mplot3d import proj3d
from PIL import Image

import hybrid_models as hm
from hybrid_models.mechanics import Contact, Mechanism, contact_system
from tests.cases import close

x, y, z, vz = hm.symbols("x y z vz")
STICK = [[(x, y, z), (x, y + 0.5, z + 1)], [(x, y, z)]]


def throw(height=0.0, **options):
    """x = 3 t, y = t and z = height + 2 t - 2 t^2."""
    flight = hm.Mode("flight", [x, y, z, vz], [3, 1, vz, -4], **options)
    return hm.simulate(hm.HybridSystem([flight]), [0, 0, height, 2], (0, 1))


def points(line):
    rows = np.column_stack(line.get_data_3d())
    return rows[~np.isnan(rows[:, 0])]


def drawn(ax):
    """Scenery, links and balls, pose by pose."""
    return [points(line) for line in ax.lines if line.get_gid() is None]


def test_poses_are_where_the_motion_is_and_to_one_scale():
    ax = hm.plot_poses(throw(drawing=STICK), [0, 0.5])
    _, _, _, scenery, links, balls = drawn(ax)
    close(links, [[1.5, 0.5, 0.5], [1.5, 1, 1.5]], 1e-9)
    close(balls, links[:1])
    shadow = [line for line in ax.lines if line.get_gid() == "shadow"][-1]
    close(points(shadow)[:2], [[1.5, 0.5, 0], [1.5, 1, 0]], 1e-9)
    assert not len(scenery) and ax.get_zlim()[0] == 0
    # Without perspective, the images of three unit vectors make a multiple of a rotation's rows.
    ax.figure.canvas.draw()
    corners = np.vstack([np.zeros(3), np.eye(3)])
    seen = np.column_stack(proj3d.proj_transform(*corners.T, ax.get_proj())[:2])
    pixels = ax.transData.transform(seen)
    edges = pixels[1:] - pixels[0]
    close(edges.T @ edges / (edges[:, 0] @ edges[:, 0]), np.eye(2), 1e-6)
    every = proj3d.proj_transform(*np.vstack(drawn(ax)).T, ax.get_proj())[:2]
    assert all(ax.figure.bbox.contains(*p) for p in ax.transData.transform(np.column_stack(every)))


@pytest.mark.parametrize("picture", [hm.plot_poses, hm.animate])
def test_the_labels_of_an_upright_model_are_whole(picture):
    when = {"t": 0} if picture is hm.plot_poses else {"t_span": (0, 0.01)}
    ax = picture(throw(), drawing=[[(x, y, z), (x, y, z + 1)]], **when)
    ax.figure.draw_without_rendering()
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        assert all(ax.figure.bbox.contains(*p) for p in axis.label.get_window_extent().corners())


def test_the_view_grows_with_a_second_motion_and_flat_axes_show_the_side():
    run = throw()
    ax = hm.plot_poses(run, 0, drawing=STICK)
    assert hm.plot_poses(run, 1, ax, drawing=STICK) is ax
    assert ax.get_xlim()[0] < 0 and ax.get_xlim()[1] > 3
    flat = hm.plot_poses(run, 0.5, pyplot.subplots()[1], drawing=STICK)
    close(flat.lines[1].get_xydata()[:2], [[1.5, 0.5], [1.5, 1.5]], 1e-9)


@pytest.mark.parametrize("height", [-2.0, 50.0])
def test_there_is_no_ground_through_a_motion_or_far_below_it(height):
    ax = hm.plot_poses(throw(height), [0, 1], drawing=STICK)
    assert not any(line.get_gid() == "shadow" for line in ax.lines)
    assert height - 1 < ax.get_zlim()[0] < height


def test_what_never_moves_is_scenery_on_contacts_too():
    post = [(1, 1, 0), (1, 1, 2)]
    falling = Mechanism([z], [vz], vz**2 / 2, 4 * z)
    parts = [[(0, 0, z), (0, 1, z)], post]
    run = hm.simulate(contact_system(falling, [Contact("floor", z)], drawing=parts), [2, 0], (0, 2))
    scenery, links, _ = drawn(hm.plot_poses(run, 1.5))
    close(scenery, post)
    close(links, [[0, 0, 0], [0, 1, 0]], 1e-9)


def test_a_jump_moves_the_origin_in_space():
    walk = hm.Mode("walk", [x], [1], drawing=[[(0, 0, 0), (x, 0, 1)]])
    step = hm.Jump("step", walk, walk, 1 - x, [0], moves_origin=(x, 0.25, 0.5))
    run = hm.simulate(hm.HybridSystem([walk], [step]), [0], (0, 2.5))
    close(drawn(hm.plot_poses(run, 2.5))[1], [[2, 0.5, 1], [2.5, 0.5, 2]], 1e-9)


def test_an_animation_follows_the_model(tmp_path):
    ax = hm.animate(throw(), tmp_path / "throw.gif", fps=2, drawing=STICK)
    with Image.open(tmp_path / "throw.gif") as image:
        assert image.n_frames == 3
    assert ax.name == "3d" and ax.get_xlim()[0] < 0 < ax.get_xlim()[1] < 1


@pytest.mark.parametrize(
    ("drawing", "words"),
    [
        (None, "has no drawing"),
        ([[(x, z), (x, y, z)]], "list of points"),
        ([[(x, z)], [(x, y, z)]], "list of points"),
        (ca.vertcat(x, y, z), "list of polylines"),
        ([[(x, y, ca.SX.sym("stray"))]], "stray"),
    ],
)
def test_mistakes_in_a_drawing(drawing, words):
    with pytest.raises(hm.HybridError, match=words):
        hm.plot_poses(throw(), 0, drawing=drawing)


ARM = """<robot name="arm">
  <link name="stand"/>
  <joint name="swing" type="continuous">
    <parent link="stand"/><child link="rod"/><origin xyz="0 0 2"/><axis xyz="1 0 0"/>
  </joint>
  <link name="rod"><inertial>
    <origin xyz="0 0 -0.5"/><mass value="1"/>
    <inertia ixx="0.1" iyy="0.1" izz="0.01" ixy="0" ixz="0" iyz="0"/>
  </inertial></link>{}
</robot>"""
HAND = """<link name="hand"/><joint name="wrist" type="fixed">
  <parent link="rod"/><child link="hand"/><origin xyz="0 0 -1"/></joint>"""


@pytest.mark.parametrize(("more", "length"), [("", 0.5), (HAND, 1.0)], ids=["bare", "hand"])
def test_a_robot_is_drawn_to_its_last_frame_or_else_its_centre_of_mass(more, length, tmp_path):
    (tmp_path / "arm.urdf").write_text(ARM.format(more))
    robot = hm.mechanics.load_urdf(tmp_path / "arm.urdf")
    swing = hm.Mode("swing", robot.mechanism.x, robot.mechanism.flow(), robot.u)
    run = hm.simulate(hm.HybridSystem([swing]), [0.6, 0], (0, 0.01))
    scenery, links, _ = drawn(hm.plot_poses(run, 0, drawing=robot.drawing))
    close(scenery, [[0, 0, 0], [0, 0, 2]])
    close(links, [[0, 0, 2], [0, length * np.sin(0.6), 2 - length * np.cos(0.6)]], 1e-12)
    with pytest.raises(TypeError, match=r"give its \.drawing"):
        hm.plot_poses(run, 0, drawing=robot)
