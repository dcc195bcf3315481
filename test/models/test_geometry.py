"""Rotations and transforms against SciPy and known positions."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import arc, chord
from kf_estimation.localization.frames import MAX_FRAMES, TransformTree
from kf_estimation.localization.supervisor.odom_frame import in_odom
from kf_estimation.messages.encode import encode_transforms
from kf_estimation.messages.types import Transform
from kf_estimation.models import state

TURNS = [(0.0, 0.0, 0.0), (1e-9, 0.0, 0.0), (0.3, -1.2, 0.8), (0.0, np.pi / 2, 0.0), (0, 0, 3.14)]
VECTOR = (1.0, -2.0, 0.5)


@pytest.mark.parametrize("turn", TURNS)
def test_rotations_agree_with_scipy(turn):
    own, peer = rotation.exp(turn), Rotation.from_rotvec(turn)
    assert own == pytest.approx(peer.as_quat())
    assert rotation.log([-part for part in own]) == pytest.approx(turn)
    assert rotation.rotate(own, VECTOR) == pytest.approx(peer.apply(VECTOR))
    assert np.array(rotation.matrix(own)) == pytest.approx(peer.as_matrix())
    assert (Rotation.from_euler("xyz", rotation.to_euler(own)) * peer.inv()).magnitude() < 1e-7


@pytest.mark.parametrize("angles", [*TURNS, (0.3, np.pi / 2, -1.0), (-7.0, 4.0, 9.0)])
def test_euler_angles_are_about_the_fixed_axes(angles):
    peer = Rotation.from_euler("xyz", angles).as_quat()
    assert rotation.from_euler(*angles) == pytest.approx(peer, abs=1e-14)


@pytest.mark.parametrize("turn", TURNS)
def test_a_chord_is_the_matrix_exponential_of_a_twist(turn):
    twist = np.zeros((4, 4))
    twist[:3, :3], twist[:3, 3] = np.cross(np.eye(3), turn), VECTOR
    assert chord(VECTOR, turn) == pytest.approx(expm(twist)[:3, 3])
    assert arc(chord(VECTOR, turn), turn) == pytest.approx(VECTOR)


def link(parent, child, pose, time_ns=0):
    return Transform(time_ns, parent, child, *Rigid.from_euler(pose))


@pytest.mark.parametrize("turn", TURNS)
def test_a_pose_step_undoes_plus(turn):
    origin = state.plus([0.0] * 6 + [1.0], [3.0, 2.0, 1.0, 0.1, 0.7, -2.0])
    step = [*VECTOR, *map(float, turn)]
    assert state.pose_step(state.plus(origin, step), origin) == pytest.approx(step, abs=1e-9)


@pytest.mark.parametrize("turn", TURNS)
def test_a_pose_in_odom_leads_back_to_the_pose_in_map(turn):
    map_to_odom, pose = Rigid(VECTOR, rotation.exp(turn)), Rigid.from_euler((4, 5, 6, 0.1, 0.2, 3))
    position_m, orientation = map_to_odom.compose(in_odom(map_to_odom, pose))
    assert [*position_m, *orientation] == pytest.approx([*pose.position_m, *pose.orientation])


def test_a_lookup_goes_up_and_down_the_tree_and_interpolates():
    tree = TransformTree()
    tree.add(link("base", "/camera", (1, 0, 0, 0, 0, 0)), static=True)
    tree.add(link("odom", "dock", (0, 5, 0, 0, 0, np.pi / 2)), static=True)
    tree.add(link("odom", "base", (4, 0, 0, 0, 0, np.pi - 0.2), 20), static=False)
    tree.add(link("odom", "base", (0, 0, 0, 0, 0, 0.2), 10), static=False)
    pose = tree.lookup("dock", "camera", 15)
    assert pose.position_m == pytest.approx((-4, -2, 0))
    assert rotation.to_euler(pose.orientation) == pytest.approx((0, 0, 0), abs=1e-12)
    assert tree.latest_ns("dock", "camera") == 20
    assert tree.lookup("dock", "elsewhere") is None


def test_received_messages_count_in_their_order_whenever_they_are_read():
    tree = TransformTree()

    def receive(child, x_m, stamp_ns, static=False):
        tree.receive(
            encode_transforms([link("base", child, (x_m, 0, 0, 0, 0, 0), stamp_ns)]), static
        )

    receive("sent_once", 7.0, 1)
    tree.receive(b"not a message", False)
    for stamp_ns in range(2, 1000, 2):
        receive("arm", float(stamp_ns), stamp_ns)
    assert tree.latest_ns("base", "arm") == 998
    assert tree.lookup("base", "arm", 997).position_m == pytest.approx((997, 0, 0))
    assert tree.lookup("base", "sent_once", 5).position_m == (7, 0, 0)
    receive("arm", 1.0, 1000)
    receive("arm", 2.0, 0, static=True)
    assert tree.lookup("base", "arm", 1000).position_m == (2, 0, 0)
    receive("arm", 3.0, 1002)
    tree.catch_up()
    assert tree.lookup("base", "arm", 1002).position_m == (3, 0, 0)
    receive("late", 4.0, 1004)
    tree.forget_moving()
    assert tree.lookup("base", "late") is None


def test_loops_nan_and_endless_new_frames_are_refused():
    tree = TransformTree()
    assert tree.add(link("a", "b", (1, 0, 0, 0, 0, 0)), static=True)
    assert not tree.add(link("b", "a", (1, 0, 0, 0, 0, 0)), static=True)
    assert not tree.add(link("a", "b", (np.nan, 0, 0, 0, 0, 0)), static=True)
    stored = sum(tree.add(link("a", f"f{i}", (0,) * 6), True) for i in range(2 * MAX_FRAMES))
    assert stored == MAX_FRAMES - 1
    assert tree.lookup("a", "b").position_m == (1, 0, 0)
