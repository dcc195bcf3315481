"""What a source's silence means, and that saying a thing twice proves nothing."""

import numpy as np
import pytest
from field_rig import Rig, both_filters, fix, imu, mask, odom, pose, spatial_filters, times, twist
from legs import Legs

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])


@spatial_filters
def test_a_vehicle_whose_log_falls_silent_cruises_on(variant):
    rig = Rig(variant, "twist0 imu0", twist0_config=mask("vx vy vz"), imu0_config=mask("vyaw"))
    for t in times(0, 14):
        rig.send("imu0", imu(t))
        if t <= 5 or t > 13:
            rig.send("twist0", twist(t, (1.0, 0, 0)))
        assert rig.state().position[0] == pytest.approx(t - 0.1, abs=0.15)


@both_filters
@pytest.mark.parametrize(("wheels", "end_m"), [(True, 6.9), (False, 12.9)])
def test_a_silent_twist_stops_only_if_it_is_said_to_be_wheels(variant, wheels, end_m):
    rig = Rig(variant, "twist0 imu0", twist0_wheels=wheels, imu0_config=mask("vyaw"))
    rig.send("twist0", *(twist(t, (1.0, 0, 0)) for t in times(0, 5)))
    rig.send("imu0", *(imu(t) for t in times(5, 13)))
    assert rig.state().position[0] == pytest.approx(end_m, abs=0.2)


@both_filters
def test_a_robot_that_falls_silent_at_a_crawl_has_parked(variant):
    rig = Rig(variant, "twist0")
    rig.send("twist0", *(twist(t, (0.05, 0, 0)) for t in times(0, 2)))
    rig.send("twist0", *(twist(t) for t in times(600, 601)))
    assert rig.state().position[0] == pytest.approx(0.1, abs=0.06)


@both
def test_a_pose_that_is_republished_under_new_stamps_adds_no_certainty(variant):
    def run(rate_hz):
        legs, rig = Legs([(2, 0, 0), (10, 1, 0.2)]), Rig(variant, "odom0 pose0", world_frame="map")
        poses = {whole: legs.pose(whole, 0.1) for whole in range(13)}

        def latest(t):
            return poses[int(t)]._replace(stamp_ns=pose(t).stamp_ns) if t >= 1 else None

        errors = legs.run(rig, odom0=(10, legs.wheels), pose0=(rate_hz, latest))
        return errors.error_m[errors.t > 3].max(), rig.state().covariance[0, 0]

    assert run(10) == pytest.approx(run(1), rel=0.05)


@both
def test_a_message_that_states_a_huge_variance_changes_nothing(variant):
    rig = Rig(variant, "odom0 pose0", world_frame="map")
    for t in times(0, 3):
        rig.send("odom0", odom(t, 1.0))
        rig.send(
            "pose0",
            pose(t, (t, 0, 0), frame="map")
            if t > 1
            else pose(t, (50, 9, 0), (0, 0, 2), 1e6, "map"),
        )
    assert rig.state().position[:2] == pytest.approx([3, 0], abs=0.05)
    assert not rig.told("recovered")


@both
def test_the_covariance_covers_a_false_fix_that_is_followed(variant):
    legs = Legs([(2, 0, 0), (28, 0.5, 0)])
    rig = Rig(variant, "odom0 pose0", world_frame="map", pose0_config=mask("x y"))

    def receiver(t):
        message = legs.pose(t, 0.015)
        return message._replace(
            position_m=tuple(np.add(message.position_m, (0, 0.8 * (10 < t < 24), 0)).tolist())
        )

    run = legs.run(rig, odom0=(10, legs.wheels), pose0=(5, receiver))
    assert run.sigmas[run.t > 11.5].max() < 5
    assert run.error_m[-1] < 0.05


def test_a_car_between_two_antennas_does_not_roll_over_while_its_imu_is_silent():
    mounts = {f"gnss{k}_mount": [x, 0.0, 0.0, 0.0, 0.0, 0.0] for k, x in enumerate((0.5, -0.5))}
    keys = {"world_frame": "map", "datum": [0.0, 1.0, 0.0]}
    keys["imu0_config"] = mask("roll pitch vroll vpitch vyaw")
    rig = Rig("ekf-spatial", "odom0 imu0 gnss0 gnss1", **mounts | keys)
    noise = np.random.default_rng(0).normal
    for t in times(0, 16):
        if t < 4:
            rig.send("odom0", odom(t))
            rig.send("imu0", imu(t, noise(0, 0.01, 3), rpy=noise(0, 0.01, 3)))
        for k, x in enumerate((0.5, -0.5)):
            east, north, up = noise((x, 0, 0), 0.02)
            rig.send(f"gnss{k}", fix(t, (north / 110_574, 1 + east / 111_319, up), var=4e-4))
        assert t < 2 or rig.state().rotation.magnitude() < 0.2


def test_a_slow_twist_in_the_plane_is_a_sample():
    rig = Rig("ekf-planar", "twist0")
    rig.send("twist0", *(twist(t, (0.2 * t, 0, 0)) for t in times(0, 10, 2)))
    # As means, they would add a quarter of a second at the final speed.
    assert rig.state().position[0] == pytest.approx(0.1 * (10**2 - 0.5**2), abs=0.15)


def test_a_vehicle_whose_speed_only_jitters_has_parked_when_all_falls_silent():
    keys = {"twist0_config": mask("vx vy vz"), "pose0_config": mask("x y z"), "world_frame": "map"}
    rig = Rig("ekf-spatial", "twist0 pose0", **keys)
    for t in times(0, 5.4):
        if round(10 * t) % 5 == 0:
            rig.send("twist0", twist(t))
        rig.send("pose0", pose(t, (0.06 * (t > 5.15), 0, 0), var=2.5e-3, frame="map"))
    assert rig.state().linear[0] > 0.1
    rig.send("twist0", twist(600))
    assert rig.state().position[0] == pytest.approx(0.1, abs=0.3)
