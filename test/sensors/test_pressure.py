"""A height from the pressure of air or water."""

import math
from dataclasses import replace

import pytest
from pytest import approx
from sensor_rig import COARSE, IMU, IN_MAP, RTK, Run, both, seconds, vehicle

from kf_estimation.localization import Estimator, Pressure
from kf_estimation.localization.configuration import build_settings
from kf_estimation.sim.sensors import Dvl, Gauge, VisualOdometry

SEA = Gauge(submerged=True, sigma_pa=100.0, surface_pa=101_325.0, mount=(0.5, 0, 0.2, 0, 0, 0))
DIVE = {"planar": False, "slope": 0.3, "start": (0.0, 0.0, -12.0, 0.0), "duration_s": 8.0}
SUBMARINE = vehicle("submarine", Dvl(), IMU, SEA, **DIVE)
FLIGHT = {"keys": IN_MAP, "planar": False, "speed_mps": 3.0, "size_m": 15.0, "slope": 0.5}


@pytest.mark.parametrize(
    ("keys", "pressure_pa", "z_m"),
    [
        ({"reference_pressure": 101_325.0}, 89_874.6, 1000.0),  # of the standard atmosphere's table
        ({}, 89_874.6, 0.0),
        ({"medium": "fresh_water"}, 101_325.0 + 97_870.0, -10.0),
        ({"medium": "sea_water", "reference_pressure": 0.0}, 10_052.0, -1.0),
    ],
)
def test_the_height_has_its_closed_form(keys, pressure_pa, z_m):
    estimator = Estimator({"pressure0": "p", **{f"pressure0_{k}": v for k, v in keys.items()}})
    estimator.add("pressure0", Pressure(10**9, pressure_pa=pressure_pa))
    assert estimator.estimate(10**9).position_m[2] == approx(z_m, rel=1e-4, abs=1e-3)


@both
def test_a_submarine_has_its_depth_below_the_surface(unscented):
    run = Run(SUBMARINE, unscented)
    assert (run.worst(run.height_m, 1.0) < 0.05, run.is_honest()) == (True, True)


@both
def test_a_barometer_holds_the_height_through_an_outage(unscented):
    """It starts 300 m above the datum, and is heard before the first fix."""
    air = Gauge(weather_paps=0.05, temperature_k=300.0, first_s=0.0)
    fixes = replace(COARSE, sigma_m=(0.3, 0.3, 0.5), first_s=1.0)
    start = (0.0, 0.0, 300.0, 1.0)
    robot = vehicle("drone", IMU, fixes, air, duration_s=25.0, start=start, **FLIGHT)
    run = Run(robot, unscented, gnss0=lambda fix: fix if seconds(fix) < 12.0 else None)
    assert (run.worst(run.height_m, 1.5) < 1.2, run.is_honest()) == (True, True)
    assert run.sigmas[-1, 2] < 1.0
    assert not [event for event in run.events if event.kind == "recovered"]


@pytest.mark.parametrize(("unit", "factor"), [("hectopascals", 1e2), ("kilopascals", 1e3)])
def test_another_unit_is_corrected(unit, factor):
    def convert(message):
        return Pressure(*message[:2], message[2] / factor, message[3] / factor**2)

    run = Run(SUBMARINE, pressure0=convert)
    assert f"in {unit}" in run.said("pressure0")
    assert run.worst(run.height_m, 1.0) < 0.05
    assert (
        Run(SUBMARINE, keys={"pressure0_factor": factor}, pressure0=convert).said("pressure0") == ""
    )


@pytest.mark.parametrize("value", [math.nan, 0.0, 1013.0, 2e5])
def test_a_glitch_changes_neither_the_depth_nor_the_unit(value):
    def glitch(message):
        return message._replace(pressure_pa=value) if 4.0 < seconds(message) < 4.45 else message

    run = Run(SUBMARINE, pressure0=glitch)
    assert (run.worst(run.height_m, 1.0) < 0.1, run.said("pressure0")) == (True, "")


def test_a_frozen_gauge_is_set_aside():
    run = Run(SUBMARINE, pressure0=lambda m: m._replace(pressure_pa=2.2e5) if seconds(m) > 4 else m)
    assert "frozen" in run.said("pressure0")
    assert run.worst(run.height_m, 5.0) < 0.3


def test_the_wrong_medium_and_two_d_mode_are_named():
    run = Run(SUBMARINE, keys={"pressure0_medium": "air"})
    assert (
        "check pressure0_medium" in next(r for r in run.records if r.source == "pressure0").reason
    )
    (finding,) = build_settings({"pressure0": "p", "two_d_mode": True})[1]
    assert "two_d_mode" in finding.text


def test_the_start_and_no_one_reading_is_the_zero_of_a_barometer():
    robot = vehicle("drone", VisualOdometry(), Gauge(sigma_pa=10.0), planar=False, duration_s=6.0)
    assert Run(robot, keys={"odom0_drifts": True}).height_m.max() < 0.05


def test_a_barometer_is_no_second_antenna():
    run = Run(vehicle("drone", IMU, RTK, Gauge(first_s=0.0), duration_s=2.0, **FLIGHT))
    assert (run.sigmas[-1, 5] > 1.0, [event.kind for event in run.events]) == (True, [])
