"""Untidy and faulty files: each loads rightly, warns of what is left out, or names its fault."""

import pytest

import hybrid_models as hm
from hybrid_models.mechanics import Contact, contact_system
from tests.cases import close

from .urdfs import at, from_text, inertial, loaded, mass_matrix, part, robot_text

ROD = inertial(1.5, (0.02, 0.02, 0.01), 'xyz="0 0 -0.2"')
ABOUT_Y = '<axis xyz="0 1 0"/>'
ELBOW = '<origin xyz="0 0 -0.4"/>' + ABOUT_Y
STRAIGHT = [[0.08 + 0.02 + 1.5 * 0.6**2, 0.08 + 1.5 * 0.08], [0.2, 0.08]]  # the arm's M


def arm(forearm=ROD, elbow="", more="", upper=ROD):
    return robot_text(
        part("upper", "revolute", joint=ABOUT_Y, link=upper),
        part("forearm", "revolute", "upper", ELBOW + elbow, forearm),
        more,
    )


def gazebo(tags, reference="forearm"):
    return arm(more=f'<gazebo reference="{reference}">{tags}</gazebo>')


MIMIC_PLUGIN = '<plugin filename="libmimic.so"><mimicJoint>forearm_joint</mimicJoint></plugin>'
UNTIDY = {
    "late declaration": '\n<!-- a -- b -->\n<?xml version="1.0"?>' + arm(),
    "byte order mark": b"\xef\xbb\xbf\r\n<?xml version='1.0'?>" + arm().encode(),
    "utf-16": arm().encode("utf-16"),
    "latin-1 comment": arm(more="<!-- 90\xb0 <link name='old'/> -->").encode("latin-1"),
    "ampersand": arm(ROD + '<visual name="nuts & bolts &amp; ${x}"/>'),
    "undeclared prefix": gazebo("<sensor:camera/><mu1>0.5</mu1><kp>1e6</kp><gravity>1</gravity>"),
    "namespace": arm().replace("<robot", '<robot xmlns="http://www.ros.org"'),
    "leftover xacro": arm(
        more='<xacro:property name="a" value="${b}"/><gazebo><xacro:x/></gazebo>'
    ),
    "zeros": arm(elbow='<dynamics friction="0.0" stiffness="0"/><calibration rising="1"/>'),
    "a drive's limits": arm(elbow='<limit velocity="1" current="2" drake:acceleration="3"/>'),
    "capitals": arm().replace("revolute", "Revolute"),
    "repeats": arm(ROD + ROD, ABOUT_Y),
    "no products": arm().replace('ixy="0" ixz="0" iyz="0"', ""),
    "control": arm(more='<ros2_control><joint name="upper_joint"><param/></joint></ros2_control>'),
    "weld": arm(more=part("eye", "fixed", "upper", '<axis xyz="0"/><dynamics friction="1"/>', "")),
    "mujoco": arm(more='<mujoco><compiler meshdir="."/></mujoco>'),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_an_untidy_file_loads_in_silence(tmp_path, name):
    close(mass_matrix(from_text(tmp_path, UNTIDY[name]), 0), STRAIGHT, 1e-15)


GEARED = """<transmission name="drive"><joint name="forearm_joint"/><actuator name="motor">
  <mechanicalReduction>50</mechanicalReduction><motorInertia>2e-4</motorInertia></actuator>
</transmission>"""
LEFT_OUT = {
    "motorInertia> of 'forearm_joint'.*armature=": arm(more=GEARED),
    "dry friction of the joint.* 'forearm_joint'": arm(elbow='<dynamics friction="0.2"/>'),
    "stiffness= in the <dynamics> of 'forearm_joint'": arm(elbow='<dynamics stiffness="3"/>'),
    "first <axis> of 'forearm_joint'": arm(elbow='<axis xyz="1 0 0"/>'),
    "<orgin> in 'forearm_joint'.*<origin>": arm(elbow='<orgin rpy="1 0 0"/>'),
    "quat= in the <origin> of 'forearm_joint'": arm().replace('-0.4"', '-0.4" quat="0 1 0 0"'),
    "disagree for 'forearm_joint'": arm().replace('-0.4"', '-0.4" rpy="1 0 0" quat_xyzw="0 0 0 1"'),
    "<mass> of 'forearm' is outside": arm(ROD + '<mass value="3"/>'),
    "springStiffness.*'forearm_joint'": gazebo(
        "<springStiffness>9</springStiffness>", "forearm_joint"
    ),
    "<gravity>.*'forearm'": gazebo("<gravity>false</gravity>"),
    "<turnGravityOff>": gazebo('<turnGravityOff value="true"/>'),
    "extra <joint>": gazebo('<joint name="loop" type="ball"><parent>world</parent></joint>'),
    "plugin libmimic.so": gazebo(MIMIC_PLUGIN),
    "extra <loop_joint>.*'bar'": arm(more='<loop_joint name="bar" type="continuous"/>'),
    "drake:rotor_inertia": arm(elbow='<drake:rotor_inertia value="1e-3"/>'),
    "gravity= in <option>": arm(more='<mujoco><option gravity="0 0 0"/></mujoco>'),
    "lower limit is above.*'forearm_joint'": arm(elbow='<limit lower="1" upper="-1"/>'),
    "lowr= in the <limit> of 'forearm_joint'.*lower=": arm(elbow='<limit lowr="-1" upper="1"/>'),
    "efort=.*Is it effort=": arm(elbow='<limit efort="0"/>'),
    "max= in the <limit>": arm(elbow='<limit max="1"/>'),
    "xyz= in the <inertial> of 'forearm'": arm(ROD.replace("<inertial", '<inertial xyz="1 0 0"')),
    "mass= in the <link> of 'upper'": arm().replace('name="upper"', 'name="upper" mass="3"'),
    "damping of .*'forearm_joint' is negative": arm(elbow='<dynamics damping="-1"/>'),
    "no number.*'forearm_joint'": arm(elbow='<limit lower="-pi" upper="1"/>'),
}


@pytest.mark.parametrize("words", LEFT_OUT)
def test_what_is_left_out_is_named(tmp_path, words):
    with pytest.warns(hm.HybridWarning, match=words):
        robot = from_text(tmp_path, LEFT_OUT[words])
    close(mass_matrix(robot, 0), STRAIGHT, 1e-15)


def test_an_armature_adds_to_the_mass_matrix_and_the_energy(tmp_path):
    robot = from_text(tmp_path, arm(), armature={"forearm_joint": 2e-4 * 50**2}, gravity=0)
    close(mass_matrix(robot, 0)[1], [0.2, 0.58], 1e-15)
    close(at(robot, robot.mechanism.energy, [0, 0, 0, 2]), [0.58 * 2], 1e-15)


@pytest.mark.parametrize(
    ("forearm", "words"),
    [
        (inertial(1.5, (0.02, -0.3, 0.01)), "moment is negative"),
        (inertial(1.5, (0.02, 0.3, 0.01)), "exceeds the sum"),
        (inertial(-1.5), "mass is negative"),
        (ROD.replace('iyy="0.02"', 'iyy="nan"').replace("0.01", "0.02"), "no finite value"),
        ('<inertial><origin xyz="0 0 1"/><mass value="1"/></inertial>', "no finite value"),
    ],
)
def test_an_impossible_inertia_loads_and_names_its_link(tmp_path, forearm, words):
    with pytest.warns(hm.HybridWarning, match=f"'forearm'.*{words}"):
        from_text(tmp_path, arm(forearm)).mechanism.flow()


def test_a_link_with_no_inertia_loads_and_only_its_flow_is_refused(tmp_path):
    with pytest.warns(hm.HybridWarning, match="'forearm' move, but have no mass"):
        robot = from_text(tmp_path, arm(""))
    mechanism, height = robot.mechanism, robot.origins["forearm"][2]
    close(mass_matrix(robot), [[0.08, 0], [0, 0]], 1e-15)
    for ask in (
        mechanism.flow,
        lambda: mechanism.impact(height),
        lambda: contact_system(mechanism, [Contact("elbow", height)], robot.u),
    ):
        with pytest.raises(hm.ArgumentError, match="singular: joint 'forearm_joint' moves nothing"):
            ask()
    held = mechanism.hold(hm.symbols("forearm_joint"))
    assert held.flow().numel() == 2


def test_a_frame_between_two_joints_needs_no_mass_unless_it_has_a_length(tmp_path):
    loaded(tmp_path, part("cross", "revolute", link=""), part("rod", "revolute", "cross", ABOUT_Y))
    with pytest.warns(hm.HybridWarning, match="'upper' move, but have no mass"):
        from_text(tmp_path, arm(upper="")).mechanism.flow()


@pytest.mark.parametrize("depth", [0, pytest.param(17, marks=pytest.mark.slow)])
def test_a_mass_matrix_that_is_singular_but_for_rounding_names_its_joints(tmp_path, depth):
    tilted = '<origin rpy="0.3 0.5 0.7"/><axis xyz="1 2 2"/>'
    stem = [part(f"b{k + 1}", "revolute", f"b{k}" if k else "world", ELBOW) for k in range(depth)]
    last = f"b{depth}" if depth else "world"
    bead = part("bead", "revolute", last, tilted, inertial(1, (0, 0, 0), 'xyz="0.1 0.2 0.2"'))
    with pytest.raises(hm.ArgumentError, match="joint 'bead_joint' moves nothing"):
        loaded(tmp_path, *stem, bead).mechanism.flow()
    twins = (
        part("a", "revolute", last, tilted, ""),
        part("b", "revolute", "a", '<axis xyz="1 2 2"/>'),
    )
    with pytest.raises(hm.ArgumentError, match="joints 'a_joint', 'b_joint' can move"):
        loaded(tmp_path, *stem, *twins).mechanism.flow()


BOMB = '<!DOCTYPE robot [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>' + arm(more="&b;")
REFUSED = {
    "not valid XML.*line 7": "<!--\n\n-->" + arm().replace("</joint>", "</jont>", 1),
    "not valid XML": "",
    "holds <sdf>": "<sdf><model/></sdf>",
    "has no links": "<robot/>",
    "XML entities": BOMB,
    "defines XML": BOMB.encode("utf-16"),
    "limit of 500,000 tags": arm(more="<a/>" * 500_000),
    "limit of 5,000 links": arm(more="<link/>" * 5000),
    "xacro template: it has <xacro:include>": arm(more='<xacro:include filename="a"/>'),
    r"xacro template: it has value='\${m}'": arm().replace('"1.5"', '"${m}"'),
    r"xacro template: it has lower=": arm(elbow='<limit lower="$(arg least)"/>'),
    "'1,5' of link 'upper' must be 1 finite": arm().replace("1.5", "1,5"),
    "xyz='0 0 1e200' of joint 'forearm_joint'": arm().replace("-0.4", "1e200"),
    "axis of joint 'upper_joint' is zero": arm().replace("0 1 0", "0 0 0"),
    "quat_xyzw of joint 'forearm_joint' is zero": arm().replace('.4"', '.4" quat_xyzw="0 0 0 0"'),
    "'screw', not one of revolute": arm().replace("revolute", "screw"),
    "there is no link 'uper'": arm().replace('parent link="upper"', 'parent link="uper"'),
    "'upper' is used twice": arm(more='<link name="upper"/>'),
    "'world', 'loose' each hang on no joint": arm(more='<link name="loose"/>'),
    "do not lead to the root": arm().replace('parent link="world"', 'parent link="forearm"'),
    "cannot close a loop": arm(
        more='<joint name="bar" type="fixed"><parent link="world"/><child link="forearm"/></joint>'
    ),
    "named 'upper_joint_rate'": arm().replace("forearm_joint", "upper_joint_rate"),
    "no joint that moves.*floating_base": arm().replace("revolute", "fixed"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, words):
    with pytest.raises(hm.FileFormatError, match=words):
        from_text(tmp_path, REFUSED[words])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"planar_base": True, "floating_base": True}, "not both"),
        ({"planar_base": ["y"]}, "'x' or 'z' or 'pitch'"),
        ({"floating_base": "no"}, "True or False"),
        ({"angles": "zxz"}, "angles must be 'zxy'"),
        ({"actuated": ["forarm_joint"]}, "Did you mean 'forearm_joint'"),
        ({"actuated": 3}, "must be a str"),
        ({"armature": {"upper_joint": -1}}, "positive or zero"),
        ({"armature": {"upper": 1}}, "no moving joint named 'upper'"),
    ],
)
def test_wrong_arguments(tmp_path, options, words):
    with pytest.raises(hm.ArgumentError, match=words):
        from_text(tmp_path, arm(), **options)
