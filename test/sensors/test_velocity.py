"""A receiver's velocity."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from sensor_rig import COARSE, GYRO, IMU, IN_MAP, RTK, WHEELS, Run, both, seconds, vehicle

from kf_estimation.models import state
from kf_estimation.models.measurement.base import FunctionModel
from kf_estimation.models.measurement.delayed import DelayedVelocityModel
from kf_estimation.sim.sensors import Doppler

BOAT = vehicle("boat", GYRO, RTK, Doppler(mount=RTK.mount), keys=IN_MAP, speed_mps=2.0, size_m=12.0)


def test_the_model_has_its_closed_form_and_its_jacobian():
    mean = [0.0] * 21
    state.set_attitude(mean, (0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5)))  # it faces north
    mean[6], mean[11], mean[15], mean[16], mean[19] = 2.0, 0.5, 0.05, 0.15, 1.0
    slow = {17: 0.1, 18: 0.1, 19: 0.3}
    model = DelayedVelocityModel((1.0, 0.0, 0.0), (0, 1, 2), 16, (0.0, 1.0, 0.0), slow)
    expected, matrix = model.linearise(mean)
    assert expected == approx([-0.5, 1.8, 0.3])
    assert matrix == approx(FunctionModel(model.predict).linearise(mean)[1], abs=1e-6)


@both
def test_the_heading_is_found_long_before_the_fixes_show_it(unscented):
    robot = vehicle("differential", WHEELS, COARSE, Doppler(), keys=IN_MAP, duration_s=6.0)
    alone, run = Run(replace(robot, fitted=robot.fitted[:2]), unscented), Run(robot, unscented)
    assert run.worst(run.yaw_deg, 5.0) < 4.0
    assert run.sigmas[-1, 5] < 0.2 * alone.sigmas[-1, 5]
    assert run.is_honest()


@both
def test_the_delay_is_learned(unscented):
    late = Doppler(stamp_error_s=0.15, delay_s=0.15)
    robot = vehicle("drone", IMU, RTK, late, keys=IN_MAP, planar=False, speed_mps=3.0, size_m=6.0)
    run = Run(robot, unscented)
    assert run.learned("velocity0", "delay") == approx(0.15, abs=0.03)
    assert run.worst(run.error_m, 10.0) < 0.1


def test_in_a_worlds_frame_it_has_the_lever_arm_of_the_fixes():
    arm = (1.5, 0.0, 0.0, 0.0, 0.0, 0.0)
    parts = (GYRO, replace(RTK, mount=arm), Doppler(mount=arm))
    robot = vehicle("differential", WHEELS, *parts, keys=IN_MAP, duration_s=8.0)
    given = Run(robot)
    found = Run(robot, keys={"velocity0_mount": None}, velocity0=lambda m: m._replace(frame="map"))
    assert found.position_m == approx(given.position_m, abs=1e-3)


def test_a_height_that_is_always_zero_is_not_measured():
    robot = vehicle("drone", IMU, COARSE, Doppler(), keys=IN_MAP, planar=False, duration_s=3.0)
    run = Run(robot, velocity0=lambda m: m._replace(linear_mps=(*m.linear_mps[:2], 0.0)))
    assert {each.dof for each in run.records if each.source == "velocity0"} == {2}


@pytest.mark.parametrize("loss", ["zeros", "frozen", "nan"])
def test_a_lost_receiver_is_no_standstill(loss):
    sent = []

    def lose(message):
        if seconds(message) < 8.0:
            sent.append(message.linear_mps)
            return message
        values = {"zeros": (0.0,) * 3, "frozen": sent[-1], "nan": (math.nan,) * 3}[loss]
        return message._replace(linear_mps=values)

    run = Run(replace(BOAT, duration_s=11.0), velocity0=lose)
    late = [r for r in run.records if r.source == "velocity0" and seconds(r) > 8.0]
    assert {each.outcome.value for each in late} == {"dropped"}
    assert run.worst(run.error_m, 8.0) < 0.4
    assert "velocity0 is silent or unusable" in run.statuses[-1].cause


def test_a_velocity_without_a_fix_is_dropped():
    run = Run(replace(BOAT, duration_s=6.0), gnss0=lambda fix: fix._replace(status=-1))
    assert {r.reason for r in run.records if r.source == "velocity0"} == {"gnss0 has no fix"}


def test_north_east_down_is_corrected():
    def ned(message):
        x, y, z = message.linear_mps
        return message._replace(linear_mps=(y, x, -z))

    run = Run(BOAT, velocity0=ned)
    assert "velocity0_ned: true" in run.said("velocity0")
    assert run.worst(run.error_m, 10.0) < 0.5
    told = Run(BOAT, keys={"velocity0_ned": True}, velocity0=ned)
    assert told.said("velocity0") == ""
    assert told.position_m == approx(Run(BOAT).position_m, abs=1e-6)


def test_a_wrong_unit_is_named():
    run = Run(BOAT, velocity0=lambda m: m._replace(linear_mps=3.6 * np.array(m.linear_mps)))
    assert "does not follow the fixes" in run.said("velocity0")
    assert run.statuses[-1].level > 0
