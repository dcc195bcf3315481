"""A live node in navsat_transform_node's place."""

import math
import time

import numpy as np
import pymap3d
import pytest
from geometry_msgs.msg import Point
from live import ODOMETRY, planar, wheels

from kf_estimation.cli import main
from kf_estimation.geometry.geodesy import geodetic
from kf_estimation.messages.types import Fix
from kf_estimation.ros.interfaces import installed

FIX = "sensor_msgs/msg/NavSatFix"
FROM_LL, TO_LL = "robot_localization/srv/FromLL", "robot_localization/srv/ToLL"
SITE = (48.1374, 11.5755, 520.0)
ROBOT = {"two_d_mode": True, "world_frame": "map", "odom0": "odom", "gnss0": "fix"}

needs_types = pytest.mark.skipif(
    not installed(FROM_LL), reason="robot_localization's types are not installed"
)


def geo_point(place):
    names = ("latitude", "longitude", "altitude")
    fields = dict(zip(names, map(float, place), strict=True))
    return installed("geographic_msgs/msg/GeoPoint")(**fields)


def xyz(point):
    return point.x, point.y, point.z


def in_world(point):
    return pymap3d.geodetic2enu(point.latitude, point.longitude, point.altitude, *SITE)


def stand_at(peer, place):
    peer.send("odom", wheels(time.time_ns()))
    peer.send("fix", Fix(time.time_ns(), "base_link", 0, *place, tuple(4e-4 * np.eye(3).ravel())))


@pytest.mark.parametrize("datum", [SITE, (-33.9, 179.99, 0.0), (89.99, -70.0, 3000.0)])
@pytest.mark.parametrize("position_m", [(0, 0, 0), (5e3, -4e3, 30), (-6e5, 7e5, -7e4)])
def test_the_inverse_of_the_flat_frame_agrees_with_pymap3d(datum, position_m):
    again_m = pymap3d.geodetic2enu(*geodetic(position_m, datum), *datum)
    assert math.dist(again_m, position_m) < 1e-4


@needs_types
def test_waypoints_go_to_the_map_and_back_once_there_is_a_datum(peer):
    node = peer.start(ROBOT)
    client = peer.node.create_client(installed(FROM_LL), "/fromLL")
    peer.advertise(ODOMETRY, "odom")
    peer.advertise(FIX, "fix")
    peer.settle()
    assert not client.service_is_ready()
    peer.until(client.service_is_ready, step=lambda: stand_at(peer, SITE))

    points_m = [(5e3 * math.cos(turn), 5e3 * math.sin(turn), 10.0 * turn) for turn in range(5)]
    places = [geo_point(pymap3d.enu2geodetic(*point_m, *SITE)) for point_m in points_m]
    for place, point_m in zip(places, points_m, strict=True):
        point = peer.call(FROM_LL, "/fromLL", ll_point=place).map_point
        assert math.dist(xyz(point), point_m) < 1e-4
        back = peer.call(TO_LL, "/toLL", map_point=point).ll_point
        assert math.dist(in_world(back), point_m) < 1e-4
    if installed(f"{FROM_LL}Array"):
        points = peer.call(f"{FROM_LL}Array", "/fromLLArray", ll_points=places).map_points
        np.testing.assert_allclose([xyz(point) for point in points], points_m, atol=1e-4)

    level = peer.call(FROM_LL, "fromLL", ll_point=geo_point((*SITE[:2], math.nan))).map_point
    assert xyz(level) == pytest.approx((0, 0, 0), abs=1e-4)
    for place in ((95.0, 0.0, 0.0), (math.nan, 0.0, 0.0), (0.0, 0.0, 0.0)):
        assert math.isnan(peer.call(FROM_LL, "fromLL", ll_point=geo_point(place)).map_point.x)
    assert math.isnan(peer.call(TO_LL, "toLL", map_point=Point(x=math.nan)).ll_point.latitude)
    node.wait_for("the answer is NaN")
    peer.call("std_srvs/srv/Empty", "reset")
    peer.until(lambda: not client.service_is_ready())


@needs_types
@pytest.mark.parametrize(
    ("planar_mode", "datum_altitude_m", "height_m"),
    [(True, 520.0, 0.0), (False, 520.0, 0.0), (False, 0.0, 520.0)],
)
def test_a_waypoint_with_altitude_zero_is_level_with_the_robot(
    peer, planar_mode, datum_altitude_m, height_m
):
    peer.start(ROBOT | {"two_d_mode": planar_mode, "datum": [*SITE[:2], datum_altitude_m]})
    latitude, longitude, _ = pymap3d.enu2geodetic(800.0, -600.0, 0.0, *SITE)
    goal = geo_point((latitude, longitude, 0.0))
    assert peer.call(FROM_LL, "fromLL", ll_point=goal).map_point.z == 0.0  # before any estimate
    peer.advertise(ODOMETRY, "odom")
    peer.advertise(FIX, "fix")
    peer.until(lambda: peer.count("gnss0", "fused") > 5, step=lambda: stand_at(peer, SITE))

    points = [peer.call(FROM_LL, "fromLL", ll_point=goal).map_point]
    if installed(f"{FROM_LL}Array"):
        points += peer.call(f"{FROM_LL}Array", "fromLLArray", ll_points=[goal]).map_points
    for point in points:
        assert xyz(point) == pytest.approx((800.0, -600.0, height_m), abs=0.02)


def test_the_estimate_goes_out_as_a_fix_and_navsat_transform_is_noticed(peer):
    node = peer.start(
        ROBOT
        | {"datum": list(SITE), "odom1": "gps_odom", "odom1_config": [True] * 2 + [False] * 13}
    )
    fixes, odometry = peer.listen(FIX, "gps/filtered"), peer.listen(ODOMETRY, "odometry/filtered")
    peer.advertise(ODOMETRY, "odom")
    peer.advertise(FIX, "fix")
    place = pymap3d.enu2geodetic(300.0, -200.0, 0.0, *SITE)
    peer.until(
        lambda: fixes and odometry and math.dist(in_world(fixes[-1]), (300, -200, 0)) < 0.05,
        step=lambda: stand_at(peer, place),
    )
    peer.until(lambda: math.dist(planar(odometry[-1])[:2], (300, -200)) < 0.05)
    assert fixes[-1].header.frame_id == "base_link"
    assert 0.0 < fixes[-1].position_covariance[0] < 1.0

    assert "fused twice" not in node.output
    peer.listen(FIX, "fix")  # all that makes the peer a navsat_transform_node
    peer.advertise(ODOMETRY, "gps_odom")
    node.wait_for("peer reads fix and publishes gps_odom, so the fixes are fused twice")
    if installed(FROM_LL):
        peer.node.create_service(installed(FROM_LL), "fromLL", lambda _, response: response)
        node.wait_for("peer serves fromLL too")


def test_a_node_without_the_types_says_so_once_and_goes_on(peer, tmp_path, monkeypatch):
    (tmp_path / "robot_localization.py").touch()  # hides any package of that name
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    node = peer.start(ROBOT | {"datum": list(SITE)})
    peer.settle()
    assert node.output.count("Not serving fromLL, fromLLArray, toLL") == 1
    assert node.stop() == 0


def test_check_takes_no_unreadable_value_of_navsat_transform_for_zero(tmp_path, capsys):
    path = tmp_path / "navsat.yaml"
    path.write_text(
        "navsat_transform:\n  ros__parameters:\n    wait_for_datum: true\n    yaw_offset: pi/2\n"
        '    magnetic_declination_radians: "0.04"\n    datum: [55.9N, 3.2W, east]\n'
    )
    assert main(["check", str(path)]) == 0
    output = "".join(capsys.readouterr())
    assert "yaw_offset is not a number" in output
    assert "imu0_yaw_offset: -0.0400000" in output
    assert "datum: [latitude, longitude, altitude]" in output
