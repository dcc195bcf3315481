"""What a stream gives away by itself, or beside one witness: held values, twists and publishers."""

import math

import numpy as np
import pytest
from field_rig import SQUARE, G, Rig, anchor_keys, imu, mask, ns, odom, pose, ranges, twist
from legs import TOUR, Legs

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
LAP = [(2, 0, 0), (3, 0.5, 0), (3, 0, 0.5), (3, 0.5, 0), (1, 0, 0), (3, -0.4, 0)]
GYRO = {"imu0_config": mask("vyaw")}


def noisy_imu(legs, t, **more):
    return legs.imu(t, **more)._replace(acceleration_mps2=(*legs.noise(0, 0.05, 2), G))


def odometry(legs, t):
    now = legs.at(t)
    return legs.wheels(t, at=pose(t, (now.x, now.y, 0), (0, 0, now.yaw)))


def frozen(make, from_s, to_s=math.inf):
    held = []

    def send(t):
        if not (held and from_s < t < to_s):
            held[:] = [make(t)]
        return held[0]._replace(stamp_ns=ns(t))

    return send


def said(rig):
    return [f"{event.source}: {event.text}" for event in rig.told("screened")]


@both
def test_a_frozen_pose_is_set_aside_while_the_wheels_drive_on(variant):
    legs, rig = Legs(TOUR), Rig(variant, "odom0 pose0", world_frame="map")
    run = legs.run(rig, odom0=(10, legs.wheels), pose0=(5, frozen(legs.pose, 9, 17)))
    assert run.error_m[run.t > 3].max() < 0.3
    (text,) = said(rig)
    assert text.startswith("pose0: it is frozen")
    assert not rig.estimator.screen.defects.present


def test_a_live_pose_on_a_stuck_robot_is_believed():
    wheels, stuck = Legs([(12, 0.5, 0)]), Legs([(4, 0.5, 0), (8, 0, 0)])
    rig = Rig("ekf-planar", "odom0 pose0", world_frame="map")
    run = stuck.run(rig, odom0=(10, wheels.wheels), pose0=(5, stuck.pose))
    assert run.error_m[-1] < 0.2
    assert not said(rig)


def test_an_exact_simulator_that_is_stuck_or_at_rest_is_not_frozen():
    wheels, stuck = Legs([(4, 0.5, 0.2), (6, 0.5, 0.5)]), Legs([(4, 0.5, 0.2), (6, 0, 0)])
    rig = Rig("ekf-planar", "odom0 imu0 pose0", world_frame="map", **GYRO)
    run = stuck.run(
        rig,
        odom0=(10, wheels.wheels),
        imu0=(20, lambda t: imu(t, (0, 0, stuck.at(t).turn))),
        pose0=(5, lambda t: stuck.pose(t, 0.0, var=1e-4)),
    )
    assert run.error_m[-1] < 0.2
    assert run.error_rad[-1] < 0.05
    assert not any("frozen" in text or "zero" in text for text in said(rig))


@both
def test_the_wheels_take_over_from_an_imu_that_freezes_in_a_turn(variant):
    legs, rig = Legs(LAP), Rig(variant, "odom0 imu0", **GYRO)
    run = legs.run(rig, odom0=(20, legs.wheels), imu0=(30, frozen(lambda t: noisy_imu(legs, t), 6)))
    assert run.error_rad.max() < 0.1
    assert said(rig)[0].startswith("imu0: it is frozen")


def test_an_imu_that_sends_zeros_is_set_aside():
    legs, rig = Legs(LAP), Rig("ekf-planar", "odom0 imu0", **GYRO)
    run = legs.run(rig, odom0=(20, legs.wheels), imu0=(30, lambda t: imu(t, a=(0, 0, 0))))
    assert run.error_rad.max() < 0.2
    assert "reads exactly zero" in said(rig)[0]


def test_a_gyro_with_a_dead_band_does_not_hide_a_gentle_arc():
    legs = Legs([(2, 0, 0), (3, 0, 0.5), (20, 0.4, 0.04)])
    rig = Rig("ekf-planar", "odom0 imu0", **GYRO)

    def gyro(t):
        sample = noisy_imu(legs, t)
        return sample._replace(angular_radps=[w * (abs(w) > 0.06) for w in sample.angular_radps])

    assert legs.run(rig, odom0=(20, legs.wheels), imu0=(30, gyro)).error_rad.max() < 0.15


@both
def test_an_orientation_that_is_left_at_its_default_is_not_one(variant):
    legs, rig = Legs(LAP), Rig(variant, "odom0 imu0", imu0_config=mask("yaw vyaw"))

    def unset(t):
        stated = (2.5e-3, 0, 0, 0, 2.5e-3, 0, 0, 0, 2.5e-3)
        return noisy_imu(legs, t)._replace(orientation=(0, 0, 0, 1), orientation_covariance=stated)

    assert legs.run(rig, odom0=(20, legs.wheels), imu0=(30, unset)).error_rad.max() < 0.15
    assert "orientation does not change" in said(rig)[0]


def test_a_yaw_that_steps_while_the_robot_does_not_turn_is_named():
    legs, rig = Legs(LAP), Rig("ekf-planar", "odom0 imu0", imu0_config=mask("yaw vyaw"))
    legs.run(
        rig, odom0=(20, legs.wheels), imu0=(30, lambda t: legs.imu(t, yaw_from=-0.9 * (t > 4)))
    )
    assert "its yaw stepped by 0.9" in said(rig)[0]


def test_a_tag_that_freezes_is_set_aside():
    legs = Legs(TOUR[:3], start=(1.0, 1.0, 0.0))
    keys = {"world_frame": "map", "initial_pose": [1.0, 1.0, 0, 0, 0, 0], **anchor_keys()}
    rig, held = Rig("ekf-planar", "odom0 range0", **keys), {}

    def tag(t):
        now = legs.at(t)
        reading = ranges(t, (now.x, now.y, 0))[round(20 * t) % len(SQUARE)]
        if t < 6:
            held[reading.anchor] = reading.range_m + legs.noise(0, 0.05)
        return reading._replace(range_m=held[reading.anchor])

    assert legs.run(rig, odom0=(10, legs.wheels), range0=(20, tag)).error_m[-1] < 0.5
    assert said(rig)[0].startswith("range0: it is frozen")


def test_a_log_that_sends_zeros_without_the_bottom_does_not_stop_the_vehicle():
    legs, rig = Legs([(12, 1, 0)]), Rig("ekf-spatial", "twist0", twist0_config=mask("vx vy vz"))

    def log(t):
        return twist(t, (0, 0, 0) if 6 < t < 9 else legs.noise((1, 0, 0), 0.005))

    assert legs.run(rig, twist0=(10, log)).error_m[-1] < 0.5
    assert said(rig)[0].startswith("twist0: it is frozen")


def in_world_axes(legs, t, sent):
    speed, yaw = sent.linear_mps[0], legs.at(t).yaw
    return sent._replace(linear_mps=(speed * math.cos(yaw), speed * math.sin(yaw), 0.0))


def unsigned(legs, t, sent):
    return sent._replace(linear_mps=np.abs(sent.linear_mps).tolist())


def crumbs(legs, t, sent):
    x, yaw = legs.noise(0, 1e-12, 2)
    return sent._replace(linear_mps=(x, 0.0, 0.0), angular_radps=(0.0, 0.0, yaw))


def dead_band(legs, t, sent):
    return sent._replace(linear_mps=(0.0,) * 3) if abs(sent.linear_mps[0]) < 0.45 else sent


@both
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (in_world_axes, "along the axes of its pose's frame"),
        (unsigned, "keeps its sign"),
        (crumbs, "not filled in"),
        (dead_band, "reads zero at times"),
    ],
)
def test_a_twist_that_its_own_pose_belies_is_taken_from_the_pose(variant, fault, words):
    def run(**keys):
        legs, rig = Legs(LAP), Rig(variant, "odom0", **keys)

        def driver(t):
            sent = odometry(legs, t)
            return sent._replace(twist=fault(legs, t, sent.twist))

        return legs.run(rig, odom0=(20, driver)).error_m[-1], said(rig)

    error_m, (text,) = run()
    assert error_m < 0.1
    assert words in text
    assert text.endswith("odom0_twist_from_pose: true")
    error_m, texts = run(odom0_twist_from_pose=True)
    assert error_m < 0.05
    assert not texts


def test_a_pose_that_jumps_or_jitters_does_not_replace_a_sound_twist():
    legs, rig = Legs(LAP), Rig("ekf-planar", "odom0")

    def driver(t):
        now = legs.at(t)
        place = (now.x + 3.0 * (t > 1) + legs.noise(0, 0.02), now.y + legs.noise(0, 0.02), 0)
        return legs.wheels(t, at=pose(t, place, (0, 0, now.yaw)))

    assert legs.run(rig, odom0=(20, driver)).error_m.max() < 0.1
    assert not said(rig)


def test_steps_over_stamps_that_come_in_bursts_add_up_to_the_distance():
    legs, rig, last_s = Legs([(1, 0, 0), (8, 0.5, 0)]), Rig("ekf-planar", "odom0"), 0.0
    for k in range(540):
        t, now = (k // 5 + 1) * 5 / 60 + k % 5 * 0.003, legs.at((k + 1) / 60)
        rig.send("odom0", odom(t, now.speed / 60 / (t - last_s), at=pose(t, (now.x, 0, 0))))
        last_s = t
    assert rig.state().position[0] == pytest.approx(4.0, abs=0.15)
    assert "bursts" in said(rig)[0]


def test_a_second_publisher_is_named_and_left_out():
    legs, rig = Legs(LAP), Rig("ekf-planar", "odom0")

    def shared(t):
        return odometry(legs, t) if round(40 * t) % 2 else odom(t)

    assert legs.run(rig, odom0=(40, shared)).error_m.max() < 0.2
    assert "two publishers" in rig.estimator.in_doubt
    assert rig.estimator.status(ns(legs.duration_s)).level == 1


def test_a_disowned_yaw_rate_is_used_only_if_nothing_else_tells_the_turns():
    def run(sources):
        legs, rig = Legs(LAP), Rig("ekf-planar", sources, **(GYRO if "imu0" in sources else {}))
        stated = (1e-3, 1e-3, 1e6, 1e6, 1e6, 1e3)
        streams = {"odom0": (20, lambda t: legs.wheels(t, var=stated)), "imu0": (30, legs.imu)}
        return legs.run(rig, **{name: streams[name] for name in sources.split()}), said(rig)

    (alone, (text,)), (beside, texts) = run("odom0"), run("odom0 imu0")
    assert max(alone.error_rad.max(), beside.error_rad.max()) < 0.05
    assert "variance of 1000" in text
    assert not texts


@both
def test_odom_makes_up_for_a_turn_in_a_gap_at_a_glide(variant):
    legs = Legs([(3, 0.2, 0), (1.5, 0.2, -1.3), (5, 0.2, 0)])
    run = legs.run(
        Rig(variant, "odom0"), odom0=(10, lambda t: None if 3.05 < t < 4.45 else odometry(legs, t))
    )
    assert run.error_rad[-1] < 0.02
    assert run.error_m[-1] < 0.1
    assert np.abs(np.diff(run.yaw)).max() < 0.25


def test_with_screening_off_a_stream_is_taken_at_its_word():
    legs, rig = Legs(LAP), Rig("ekf-planar", "odom0", screening=False)
    legs.run(rig, odom0=(20, lambda t: odometry(legs, t)._replace(twist=twist(t))))
    assert rig.state().position == pytest.approx([0, 0, 0], abs=1e-6)
    assert not said(rig)
