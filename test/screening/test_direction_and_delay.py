"""A twist that points the wrong way, sources that are out of step, and overstated variances."""

import math

import numpy as np
import pytest
from field_rig import G, Rig, covariance, fix, imu, mask, ns, odom, pose, twist
from legs import Legs

from kf_estimation.localization.clock import restamped

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
SLALOM = [(2, 0, 0), *[(3, 1, 0), (3, 1, 0.6), (2, 1, 0), (3, 1, -0.6)] * 4]
MAP = {"world_frame": "map", "pose0_config": mask("x y")}
GYRO = {"imu0_config": mask("vyaw")}


def defects(rig):
    return {(each.source, each.kind): each for each in rig.estimator.screen.defects.met.values()}


def boat(variant, legs, start_rad, in_world, **keys):
    legs = Legs(legs, (0.0, 0.0, start_rad))
    keys |= {"imu0_config": mask("yaw vyaw"), "twist0_config": mask("vx vy")}
    rig = Rig(variant, "imu0 twist0 pose0", **MAP, **keys)

    def velocity(t):
        now = legs.at(t)
        way = now.yaw * in_world
        x, y = now.speed * np.array([math.cos(way), math.sin(way)]) + legs.noise(0, 0.02, 2)
        return twist(t, (x, y, 0), var=4e-4)

    sources = {"twist0": (5, velocity), "pose0": (5, lambda t: legs.pose(t, 0.1))}
    return rig, legs.run(rig, imu0=(20, legs.imu), **sources)


@both
def test_a_velocity_along_the_worlds_axes_is_read_so_even_on_a_straight(variant):
    rig, rows = boat(variant, [(1, 0, 0), (18, 1.5, 0), (4, 1.5, 0.4), (5, 1.5, 0)], 2.0, True)
    assert defects(rig)["twist0", "axes"].line == "twist0_world_axes: true"
    assert rows.error_rad[rows.t > 14].max() < 0.1 and rows.error_m[rows.t > 14].max() < 0.3


@both
def test_its_line_makes_that_permanent(variant):
    rig, rows = boat(variant, SLALOM[:6], 2.0, True, twist0_world_axes=True)
    assert not defects(rig) and rows.error_rad.max() < 0.1 and rows.error_m[10:].max() < 0.25


@pytest.mark.parametrize("start_rad", [0.0, 2.0, math.pi])
def test_a_velocity_along_the_robots_axes_is_left_alone(start_rad):
    rig, _ = boat("ekf-planar", [(1, 0, 0), (12, 1.5, 0), (12, -1.0, 0)], start_rad, False)
    assert not defects(rig)


@both
def test_a_negated_speed_is_corrected_by_a_pose_that_goes_forwards(variant):
    legs = Legs(SLALOM[:9])
    rig = Rig(variant, "odom0 pose0", world_frame="map", pose0_config=mask("x y yaw"))
    rows = legs.run(rig, odom0=(20, lambda t: legs.wheels(t, -1.0)), pose0=(10, legs.pose))
    assert defects(rig)["odom0", "negated"].line == "odom0_speed_factor: -1.0"
    assert rig.state().linear[0] == pytest.approx(1.0, abs=0.05)
    assert rows.error_m[rows.t > 14].max() < 0.1


def smooth(t):
    """The yaw, and its rate."""
    return 1.2 * math.sin(0.6 * t), 0.72 * math.cos(0.6 * t)


@both
@pytest.mark.parametrize(("late_s", "named"), [(0.0, False), (0.1, False), (0.3, True)])
def test_a_gyro_that_is_late_is_covered_and_if_long_named(variant, late_s, named):
    rig, noise, sigmas = Rig(variant, "odom0 imu0", **GYRO), np.random.default_rng(0).normal, []
    for t in np.arange(0.0, 40.0, 0.04).tolist():
        rig.send("odom0", odom(t, 1.0, smooth(t - 0.02)[1] + noise(0, 0.003)))
        rig.send("imu0", imu(t, (0, 0, smooth(max(t - late_s, 0))[1] + noise(0, 0.003))))
        state = rig.state(t)
        miss_rad = state.yaw - smooth(t)[0] - 0.72 * late_s  # which it made up at the start
        sigmas.append(abs(miss_rad) / math.sqrt(state.covariance[5, 5]))
    assert rig.estimator.screen.defects.lag.time_s == pytest.approx(late_s, abs=0.035)
    assert max(sigmas[500:]) < 3.0
    assert list(defects(rig)) == [("imu0", "late")] * named


@both
def test_each_source_of_positions_has_its_own_delay(variant):
    legs = Legs([(2, 0, 0), *[(3, 1.5, 0), (3, 0.5, 0.6), (3, 1.5, -0.4), (1, 0, 0)] * 4])
    rig = Rig(variant, "odom0 pose0 pose1", **MAP, pose1_config=mask("x y"))
    rows = legs.run(
        rig,
        odom0=(20, legs.wheels),
        pose0=(5, legs.pose),
        pose1=(5, lambda t: restamped(legs.pose(max(t - 0.2, 0)), ns(t))),
    )
    assert np.sqrt(np.mean(rows.error_m[rows.t > 20] ** 2)) < 0.04
    assert rig.tallies["pose1"].rejected < 10


@both
def test_wheels_with_a_dead_encoder_are_set_aside_whole(variant):
    legs = Legs([*SLALOM[:6], (25, 1, 0)])
    rig = Rig(variant, "odom0 odom1 imu0", **GYRO, odom1_wheels=False)

    def wheels(t):
        return legs.wheels(t) if t < 16 else odom(t, 0.5 + legs.noise(0, 0.003), 2.5)

    legs.run(rig, odom0=(20, wheels), odom1=(20, legs.wheels), imu0=(20, legs.imu))
    assert rig.state().linear[0] == pytest.approx(1.0, abs=0.03)
    assert rig.estimator.status(rig.now_ns).level == 1


@both
def test_gravity_shows_that_it_is_the_gyro_which_is_upside_down(variant):
    legs, rig = Legs(SLALOM[:9]), Rig(variant, "odom0 imu0", **GYRO)

    def overturned(t):
        return imu(t, (0, 0, legs.noise(0, 0.003) - legs.at(t).turn), legs.noise((0, 0, -G), 0.05))

    legs.run(rig, odom0=(20, legs.wheels), imu0=(20, overturned))
    (defect,) = defects(rig).values()
    assert defect.line == "imu0_gyro_factor: -1.0" and "transform" in defect.advice
    assert rig.state().angular[2] == pytest.approx(-0.6, abs=0.02)


@both
def test_a_yaw_that_follows_the_turns_is_used_though_it_states_three_radians(variant):
    legs = Legs(SLALOM[:9], (0.0, 0.0, 1.0))
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("yaw"))

    def heading(t):
        return legs.imu(t)._replace(orientation_covariance=covariance((1e3, 1e3, 30.0), 3))

    rows = legs.run(rig, odom0=(20, legs.wheels), imu0=(10, heading))
    assert list(defects(rig)) == [("imu0", "vague_yaw")] and rows.error_rad[-1] < 0.03


@both
def test_wheels_that_never_slide_do_not_whatever_variance_they_state(variant):
    legs, rig = Legs([(1, 0, 0), (20, 1, 0)]), Rig(variant, "odom0")
    legs.run(rig, odom0=(20, lambda t: legs.wheels(t, var=(1e-4, 7, 14, 21, 28, 1e-4))))
    assert rig.state().twist_covariance[1, 1] < 0.05


def test_a_frozen_depth_is_set_aside():
    rig = Rig("ekf-spatial", "pose0 twist0", pose0_config=mask("z"), twist0_config=mask("vx vy vz"))
    noise, held = np.random.default_rng(0).normal, None
    for t in np.arange(0.1, 20.0, 0.1).tolist():
        held = -0.3 * t + noise(0, 0.02) if t < 10 else held
        rig.send("twist0", twist(t, noise((0.5, 0, -0.3), 0.01)))
        rig.send("pose0", pose(t, (0, 0, held), var=4e-4))
    assert list(defects(rig)) == [("pose0", "frozen")]
    assert rig.state().position[2] == pytest.approx(-0.3 * 19.9, abs=0.3)


@pytest.mark.parametrize(("scale", "named"), [(1.04, False), (1.2, True)])
def test_wheels_and_a_camera_that_differ_in_scale_are_named_and_covered(scale, named):
    legs = Legs([(2, 0, 0), *[(4, 1, 0), (4, 0.3, 0)] * 4])
    rig = Rig("ekf-planar", "odom0 odom1", odom1_wheels=False)
    rows = legs.run(rig, odom0=(20, lambda t: legs.wheels(t, scale)), odom1=(20, legs.wheels))
    assert bool(rig.estimator.in_doubt) == named and rows.sigmas[-1] < 3


@both
def test_a_second_antenna_is_not_locked_out_by_a_gyro_with_a_new_bias(variant):
    legs, levers_m = Legs([(2, 0, 0), (28, 1, 0)]), {"gnss0": 0.5, "gnss1": -0.5}
    mounts = {f"{name}_mount": [x, 0, 0, 0, 0, 0] for name, x in levers_m.items()}
    keys = {"world_frame": "map", "datum": [0.0, 1.0, 0.0], "imu0_config": mask("vyaw ax ay")}
    rig = Rig(variant, "imu0 gnss0 gnss1", **keys, **mounts)

    def antenna(lever_m):
        def send(t):
            x, y = legs.noise((legs.at(t).x + lever_m, 0.0), 0.01)
            return fix(t, (y / 110_574, 1.0 + x / 111_319.5, 0.0), var=1e-4)

        return 5, send

    gyro = 50, lambda t: legs.imu(t, bias=0.08 * (t > 15))
    rows = legs.run(rig, imu0=gyro, **{name: antenna(x) for name, x in levers_m.items()})
    assert rows.error_rad[rows.t > 28].max() < 0.06
