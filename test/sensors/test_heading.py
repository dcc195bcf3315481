"""A heading from two antennas, in each way that drivers send one."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from pytest import approx
from sensor_bags import STORE, about_z, on_the_wire, ros, stamped
from sensor_rig import COARSE, GYRO, IMU, IN_MAP, RTK, WHEELS, Run, both, seconds, vehicle

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings
from kf_estimation.models import state
from kf_estimation.models.measurement.azimuth import AzimuthModel
from kf_estimation.models.measurement.base import FunctionModel
from kf_estimation.sim.sensors import Baseline, Slam

ACROSS = Baseline(mount=(0.0, 0.0, 0.0, 0.0, 0.0, math.pi / 2))
ROVER = vehicle("differential", WHEELS, GYRO, RTK, ACROSS, keys=IN_MAP, duration_s=9.0)
PARKED = replace(ROVER, course=replace(ROVER.course, sets_off_s=60.0), duration_s=3.0)


def read(message, type_name="", **keys):
    values = {"heading0": "h", **{f"heading0_{key}": value for key, value in keys.items()}}
    (source,) = build_settings(values)[0].sources
    return source.reader(type_name or message.__msgtype__)(message, 7)[0]


def ublox(heading):
    name, data = on_the_wire(heading)
    return read(STORE.deserialize_cdr(data, name))


def ublox_2(heading):
    variance = (10.0 * math.degrees(math.sqrt(heading.variance_rad2))) ** 2
    return ublox(heading._replace(angle_rad=-heading.angle_rad, variance_rad2=variance))


def nmea(heading):
    turn = ros("Quaternion", *about_z(math.pi / 2 - heading.angle_rad))
    return read(stamped("QuaternionStamped", heading, turn))


def degrees(heading):
    point = ros("Point", (90.0 - math.degrees(heading.angle_rad)) % 360.0, 0.0, 0.0)
    return read(stamped("PointStamped", heading, point), field="point.x", unit="deg")


def sent_as(sense, quarters, **fields):
    """So that sense z + quarters π/2 is the yaw."""

    def edit(heading):
        angle_rad = sense * (heading.angle_rad - quarters * math.pi / 2)
        return heading._replace(angle_rad=math.remainder(angle_rad, math.tau), **fields)

    return edit


def test_the_model_has_its_closed_form_and_its_jacobian():
    mean = [0.0] * 19
    state.set_attitude(mean, (math.sin(0.2), 0.0, 0.0, math.cos(0.2)))  # rolled by 0.4 rad
    mean[16], mean[17] = 0.01, 0.1
    model = AzimuthModel((math.sqrt(0.5), math.sqrt(0.5), 0.0), 7.0, 16, 17, 0.5)
    expected, matrix = model.linearise(mean)
    assert expected == approx([math.tau + math.atan(math.cos(0.4)) + 0.01 - 0.05])
    numerical = FunctionModel(lambda at: model.linearise(at)[0]).linearise(mean)[1]
    assert matrix == approx(numerical, abs=1e-6)


@both
@pytest.mark.parametrize("driver", [ublox, ublox_2, nmea, degrees])
def test_a_parked_robot_has_its_heading_at_once(driver, unscented):
    run = Run(PARKED, unscented, heading0=driver)
    assert run.worst(run.yaw_deg, 2.0) < 1.0
    assert run.sigmas[-1, 5] < 0.1
    assert run.worst(run.error_m, 2.0) < 0.05
    assert ("taken to count clockwise" in run.statuses[-1].cause) == (driver in (nmea, degrees))


def test_a_guess_that_the_motion_bears_out_is_forgotten():
    run = Run(ROVER, heading0=nmea)
    assert (run.statuses[-1].level, run.worst(run.yaw_deg, 2.0) < 1.0) == (0, True)
    assert Run(PARKED, keys={"heading0_compass": True}, heading0=nmea).statuses[-1].level == 0


@both
@pytest.mark.parametrize("way", [(-1, 1), (-1, 0), (1, 2), (1, 1), (-1, 3)])
def test_another_convention_is_corrected_in_the_first_metres(way, unscented):
    run = Run(ROVER, unscented, heading0=sent_as(*way))
    assert run.worst(run.yaw_deg, 6.5) < 1.5  # after 3 m
    assert run.worst(run.error_m, 6.5) < 0.1
    lines = run.said("heading0").rpartition("; ")[2].split("\n")
    keys = {k: v == "true" if v.isalpha() else float(v) for k, v in (e.split(": ") for e in lines)}
    told = Run(ROVER, unscented, keys, heading0=sent_as(*way))
    assert (told.said("heading0"), told.worst(told.yaw_deg, 1.0) < 1.0) == ("", True)


def test_a_boat_tells_the_sense_by_its_gyro():
    boat = vehicle("boat", GYRO, COARSE, Baseline(), keys=IN_MAP, current_mps=(0.3, 0.2))
    run = Run(boat, heading0=sent_as(1, 0, compass=True, guessed=True))
    assert "heading0_compass: false" in run.said("heading0")
    assert (run.worst(run.yaw_deg, 9.0) < 1.5, run.is_honest()) == (True, True)
    told = Run(boat, keys={"heading0_compass": True})
    assert "turns against the other sources" in told.statuses[-1].cause


def test_a_car_without_wheels_tells_it_by_its_course():
    keys = IN_MAP | {"nonholonomic": True}
    car = vehicle("car", IMU, RTK, Baseline(), keys=keys, planar=False, speed_mps=6.0, size_m=150.0)
    run = Run(replace(car, duration_s=10.0), heading0=sent_as(1, 2))
    assert run.worst(run.yaw_deg, 8.0) < 1.5


def test_a_mount_that_is_far_off_is_named():
    mount = [0.0, 0.0, 0.0, 0.0, 0.0, math.pi / 2 - 0.6]
    run = Run(replace(ROVER, duration_s=15.0), keys={"heading0_mount": mount})
    assert "check the yaw of heading0_mount" in run.said("heading0")


def test_a_mounts_small_error_and_a_delay_are_learned():
    late = Baseline(stamp_error_s=0.08, delay_s=0.08)
    robot = vehicle("differential", WHEELS, GYRO, RTK, late, keys=IN_MAP, lobes=2, duration_s=25.0)
    keys = {"odom0_crab_angle_sigma": 0.0}
    run = Run(robot, keys=keys, heading0=lambda m: m._replace(angle_rad=m.angle_rad + 0.03))
    assert run.learned("heading0", "yaw_offset") == approx(0.03, abs=0.008)
    assert run.learned("heading0", "delay") == approx(0.08, abs=0.03)


@both
def test_it_may_be_invalid_at_first(unscented):
    def late(heading):
        return ublox(
            heading._replace(angle_rad=0.0, variance_rad2=1e3)
            if seconds(heading) < 1.9
            else heading
        )

    run = Run(PARKED, unscented, heading0=late)
    assert run.sigmas[run.t < 1.9, 5].min() > 1.0
    assert run.worst(run.yaw_deg, 2.5) < 1.0


def test_a_map_need_not_face_east():
    robot = vehicle("differential", WHEELS, Slam(), Baseline(), keys=IN_MAP, duration_s=8.0)
    run = Run(robot, heading0=lambda m: m._replace(angle_rad=m.angle_rad - 2.5))
    assert run.worst(run.yaw_deg, 1.0) < 2.0
    assert math.remainder(run.learned("heading0", "yaw_offset") + 2.5, math.tau) == approx(
        0, abs=0.03
    )


def test_vendors_types_and_fields():
    fields = {"rel_pos_heading": 9_000_000, "acc_heading": 30_000}
    valid, fixed_base = (
        read(SimpleNamespace(flags=flags, **fields), "ublox_msgs/msg/NavRELPOSNED9")
        for flags in (256 + 32, 256)
    )
    assert valid[2:] == approx((math.pi / 2, math.radians(0.3) ** 2, True, False))
    assert math.isnan(fixed_base.angle_rad)
    azimuth = SimpleNamespace(azimuth=180.0, variance=4.0, unit=1, orientation=0)
    stated = read(azimuth, "compass_msgs/msg/Azimuth")
    assert stated[2:] == approx((math.pi, math.radians(2.0) ** 2, False, False))
    with pytest.raises(
        InputError, match="field is needed: std_msgs/msg/Float64 has the fields data"
    ):
        read(ros("std_msgs/Float64", 1.0))
