"""The model of a pose against SciPy's rotations and finite differences."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation
from test_motion_models import build, finite_differences

from kf_estimation.models import state
from kf_estimation.models.measurement.located import PoseModel

YAW_OFFSET = 17
WHOLE = (0, 1, 2, 3, 4, 5)
STILL = (0.0,) * 6


def seen(mean, twist):
    """The pose as the absolute sources see it: a time offset back, and with a compass's error."""
    rotation, lead_s = Rotation.from_quat(state.attitude(mean)), -mean[state.TIME_OFFSET]
    position_m = mean[:3] + rotation.apply(np.multiply(twist[:3], lead_s))
    rotation = rotation * Rotation.from_rotvec(np.multiply(twist[3:], lead_s))
    return position_m, Rotation.from_euler("z", mean[YAW_OFFSET]) * rotation


def assert_jacobian(model, mean, columns=slice(None)):
    numeric = finite_differences(lambda point: model.linearise(point)[0], mean)
    assert model.linearise(mean)[1][:, columns] == approx(numeric[:, columns], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_whole_pose_expects_the_position_and_the_turn_from_what_was_measured(seed):
    _, mean = build(False, seed)
    position_m, rotation = seen(mean, mean[6:12])
    turn_rad = np.array([0.2, -0.1, 0.3])
    offset = Rotation.from_euler("z", mean[YAW_OFFSET])
    measured = Rotation.from_rotvec(-offset.apply(turn_rad)) * rotation
    model = PoseModel(tuple(measured.as_quat()), WHOLE, mean[6:12], ((YAW_OFFSET, 1.0),))
    assert model.linearise(mean)[0] == approx([*position_m, *turn_rad])


@pytest.mark.parametrize("axes", [WHOLE, (3, 4, 5), (0, 2), (1, 3, 4, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_is_exact_where_the_measurement_agrees(seed, axes):
    _, mean = build(False, seed)
    measured = tuple(seen(mean, mean[6:12])[1].as_quat())
    assert_jacobian(PoseModel(measured, axes, mean[6:12], ((YAW_OFFSET, 1.0),)), mean)


@pytest.mark.parametrize("axes", [(0, 1, 5), (5,), (3, 4), (3,), (4, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_of_some_angles_is_exact_on_level_ground(seed, axes):
    _, mean = build(True, seed)
    measured = tuple(seen(mean, mean[6:12])[1].as_quat())
    assert_jacobian(PoseModel(measured, axes, mean[6:12], ((YAW_OFFSET, 1.0),)), mean)


def test_a_heading_alone_ignores_the_measured_tilt_and_wraps():
    _, mean = build(False)
    state.set_attitude(mean, Rotation.from_euler("xyz", (0.3, -0.4, 3.0)).as_quat().tolist())
    measured = tuple(Rotation.from_euler("xyz", (-0.2, 0.1, -3.0)).as_quat())
    model = PoseModel(measured, (5,), STILL)
    assert model.linearise(mean)[0] == approx([6.0 - 2 * np.pi])
    assert_jacobian(model, mean, [state.YAW])


def test_a_tilt_alone_ignores_the_measured_heading():
    _, mean = build(False)
    state.set_attitude(mean, Rotation.from_euler("xyz", (0.0, 0.25, 2.0)).as_quat().tolist())
    measured = tuple(Rotation.from_euler("xyz", (0.0, 0.1, -1.0)).as_quat())
    model = PoseModel(measured, (3, 4), STILL)
    assert model.linearise(mean)[0] == approx([0.0, 0.15])
    assert_jacobian(model, mean, [state.YAW])


@pytest.mark.parametrize("seed", range(3))
def test_the_tilt_in_a_sources_own_frame_is_the_same_at_any_heading(seed):
    _, mean = build(False, seed)
    own = Rotation.from_quat(state.attitude(mean))
    measured = tuple((Rotation.from_rotvec([0.02, -0.01, 1.0]) * own).as_quat())
    model, turned = PoseModel(measured, (3, 4), STILL, whole=True), mean.copy()
    state.set_attitude(turned, (Rotation.from_euler("z", 2.0) * own).as_quat().tolist())
    assert model.linearise(turned)[0] == approx(model.linearise(mean)[0])
