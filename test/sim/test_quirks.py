"""Each driver's fault does to the messages what its name says, and nothing else to the robot."""

import functools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.sim import fleet
from kf_estimation.sim.fleet import quirks
from kf_estimation.sim.fleet.robot import START_NS

ROBOTS = [fleet.draw(seed) for seed in range(300)]
POSSIBLE = [quirks.possible(robot) for robot in ROBOTS]
G, DEG = 9.80665, 180 / math.pi
CHECKS = {}


def close(a, b, tolerance=1e-9):
    np.testing.assert_allclose(a, np.broadcast_to(b, np.shape(a)), rtol=1e-9, atol=tolerance)


def same_angles(a_rad, b_rad):
    close(np.angle(np.exp(1j * (a_rad - b_rad))), 0.0, 1e-7)


class Sent:
    """One source's messages, by field."""

    def __init__(self, robot, name):
        entries = robot.messages(robot.sources[name])
        self.time_s = np.array([time_s for time_s, _ in entries])
        self.items = [item for _, item in entries]
        self.stamp_s = np.array([item.stamp_ns - START_NS for item in self.items]) / 1e9

    def __getitem__(self, field):
        part, _, field = field.rpartition(".")
        return np.array([getattr(getattr(item, part, item), field) for item in self.items])

    @property
    def twist(self):
        return np.hstack([self["twist.linear_mps"], self["twist.angular_radps"]])

    @property
    def place_m(self):
        return self["pose.position_m"]

    @property
    def turn(self):
        return Rotation.from_quat(self["pose.orientation"])

    @property
    def yaw_rad(self):
        return self.turn.as_euler("xyz")[:, 2]

    def variances(self, part="pose"):
        covariances = self[f"{part}.covariance"]
        return covariances[:, :: math.isqrt(covariances.shape[1]) + 1]

    def steps_m(self, rows):
        """Each row's motion to the next in its own axes, which no change of origin alters."""
        turns = Rotation.from_quat(self["pose.orientation"][rows])
        return turns[:-1].inv().apply(np.diff(self.place_m[rows], axis=0))


class Trial:
    """A source that is always heard, with a fault and without."""

    def __init__(self, kind, wanted=lambda fitted: True):
        sound, name = next(
            (robot, name)
            for robot, kinds in zip(ROBOTS, POSSIBLE, strict=True)
            for name in kinds.get(kind, ())
            if wanted(fitted := robot.sources[name])
            if fitted.sensor.first_s < 1.0 and math.isinf(fitted.silent_s[0])
        )
        self.robot = robot = quirks.with_quirk(sound, kind, name)
        self.good, self.bad = Sent(sound, name), Sent(robot, name)
        self.size, self.sensor = robot.size, sound.sources[name].sensor
        self.before = self.good.time_s < robot.start_s
        self.after = self.good.time_s >= robot.start_s + robot.lasts_s
        self.on = ~self.before & ~self.after


def check(*kinds, **expected):
    """Register a check. With a keyword, it is given that kind's value too."""

    def register(function):
        CHECKS.update(dict.fromkeys(kinds, function))
        CHECKS.update({k: functools.partial(function, value=v) for k, v in expected.items()})
        return function

    return register


@check(
    fix_freezes="latitude_deg",
    pose_freezes="position_m",
    imu_freezes="angular_radps",
    ranges_freeze="range_m",
)
def _(t, value):
    lanes = len(t.robot.anchors) if value == "range_m" else 1
    held = np.unique(t.good[value][t.before][-lanes:], axis=0)
    assert np.array_equal(np.unique(t.bad[value][t.on], axis=0), held)
    close(t.bad[value][~t.on], t.good[value][~t.on])
    close(t.bad.stamp_s, t.good.stamp_s)


@check(fix_on_a_timer="latitude_deg", pose_on_a_timer="position_m", twist_repeated="linear_mps")
def _(t, value):
    assert t.size >= 2
    assert np.array_equal(t.bad[value], t.good[value].repeat(t.size, axis=0)[: len(t.bad.items)])
    close(np.diff(t.bad.stamp_s), 1 / t.sensor.rate_hz / t.size, 1e-8)


@check(fix_stamped_on_arrival="latitude_deg", twist_stamped_on_arrival="linear_mps")
def _(t, value):
    count = len(t.bad.items)
    assert np.array_equal(t.bad[value], t.good[value][:count])
    close(t.bad.stamp_s - t.good.stamp_s[:count], t.size + t.sensor.delay_s, 1e-8)
    sent = [entry for entry in t.robot.inputs() if entry[0] == t.robot.culprit]
    assert max(abs(item.stamp_ns - receipt_ns) for _, item, receipt_ns in sent) <= 2


@check("fix_clock_switches", "twist_on_its_own_clock", "pose_stamped_ahead")
def _(t):
    close(t.bad.stamp_s - t.good.stamp_s, t.size * t.on, 1e-8)
    close(t.bad.time_s, t.good.time_s)


@check("pose_only_on_motion")
def _(t):
    assert len(t.bad.items) < len(t.good.items)
    assert all(item in t.good.items for item in t.bad.items)
    true = t.robot.truth(t.bad.time_s)
    turns = Rotation.from_quat(true[:, 4:])
    moved = np.linalg.norm(np.diff(true[:, 1:4], axis=0), axis=1) > t.size
    assert (moved | ((turns[1:] * turns[:-1].inv()).magnitude() > 0.2)).all()


@check("pose_extrapolated")
def _(t):
    assert t.bad.items[1::4] == t.good.items[1:]
    close(t.bad.place_m[7], 1.5 * t.good.place_m[2] - 0.5 * t.good.place_m[1])
    close(t.bad.stamp_s[7], 1.5 * t.good.stamp_s[2] - 0.5 * t.good.stamp_s[1], 1e-8)


@check("two_publishers")
def _(t):
    ours = np.isin(t.bad.stamp_s, t.good.stamp_s)
    close(t.bad.twist[ours], t.good.twist)
    close(np.diff(t.bad.stamp_s[~ours]), 1 / t.size, 1e-8)
    assert abs(t.bad.twist[~ours]).max() < 0.1
    assert abs(t.bad.place_m[~ours]).max() < 0.1 < abs(t.good.place_m).max()


@check(
    imu_reads_zero=(0, 0),
    imu_in_degrees_and_g=(DEG, 1 / G),
    acceleration_in_g=(1, 1 / G),
    gyro_wrong_sign=(-1, 1),
    gyro_in_degrees=(DEG, 1),
    gyro_wrong_range=None,
)
def _(t, value):
    fields = "angular_radps", "acceleration_mps2"
    for field, factor in zip(fields, value or (t.size, 1), strict=True):
        close(t.bad[field], t.good[field] * np.where(t.on, factor, 1)[:, None])


@check("gyro_dead_band")
def _(t):
    rates = t.good["angular_radps"]
    close(t.bad["angular_radps"], rates * (abs(rates) > t.size))


@check("gyro_bias_steps")
def _(t):
    assert t.before.any()
    close(t.bad["angular_radps"] - t.good["angular_radps"], np.outer(t.on, (0, 0, t.size)))


@check("orientation_identity", "orientation_unset_at_first", "heading_invalid_at_first")
def _(t):
    assert t.on[0] and t.on[-1] == (t.robot.fault == "orientation_identity")
    close(t.bad["orientation"][t.on], (0, 0, 0, 1))
    same_angles(t.bad.yaw_rad[t.after], t.good.yaw_rad[t.after] + t.size)
    invalid = t.bad["orientation_covariance"][:, 8] == 1000
    assert (invalid == t.on & ("invalid" in t.robot.fault)).all()


@check("orientation_not_a_number", "tracking_lost_not_a_number")
def _(t):
    assert (np.isnan(t.bad["pose.orientation"]).all(axis=1) == t.on).all()


@check("orientation_marked_absent")
def _(t):
    close(t.bad["orientation_covariance"][:, 0], -1)
    close(t.bad["orientation"], t.good["orientation"])


@check("heading_sigma_inflated")
def _(t):
    ratio = t.bad["orientation_covariance"][:, 8] / t.good["orientation_covariance"][:, 8]
    close(np.sqrt(ratio), 573, 0.1)


@check(
    heading_drifts=lambda t, yaw: yaw + t.size * t.good.time_s,
    heading_jumps=lambda t, yaw: yaw + t.size * (t.good.time_s > t.robot.start_s),
    heading_clockwise=lambda t, yaw: -yaw,
    heading_is_a_bearing=lambda t, yaw: math.pi / 2 - yaw,
    heading_turned=lambda t, yaw: yaw + t.size,
    heading_from_power_on=lambda t, yaw: yaw - yaw[0],
)
def _(t, value):
    same_angles(t.bad.yaw_rad, value(t, t.good.yaw_rad))
    close(t.bad.turn.inv().apply((0, 0, 1)), t.good.turn.inv().apply((0, 0, 1)))
    close(t.bad["angular_radps"], t.good["angular_radps"])


@check("twist_in_world_axes")
def _(t):
    close(t.bad.twist[:, 3:], t.good.twist[:, 3:])
    wheels = Trial(t.robot.fault, lambda fitted: fitted.kind == "wheels")
    steps_m = np.diff(wheels.bad.place_m, axis=0)
    close(wheels.bad.twist[1:, :2], steps_m[:, :2] * wheels.sensor.rate_hz, 0.06)
    log = Trial(t.robot.fault, lambda fitted: fitted.kind == "dvl")
    true = log.robot.course.kinematics(log.bad.time_s, log.sensor.mount)
    close(log.bad.twist[:, :3], np.einsum("nij,nj->ni", true.rotation, true.linear_mps), 0.1)


@check(
    twist_unsigned=lambda t, v: np.column_stack([abs(v[:, 0]), v[:, 1:]]),
    twist_left_empty=lambda t, v: 0 * v,
    twist_held=lambda t, v: v[:: t.size].repeat(t.size, axis=0)[: len(v)],
)
def _(t, value):
    close(t.bad.twist, value(t, t.good.twist))
    assert (t.bad["pose.position_m"] == t.good["pose.position_m"]).all()


@check("twist_nearly_empty")
def _(t):
    assert t.bad.twist.all() and t.bad.twist.std() == pytest.approx(1e-12, rel=0.1, abs=0)
    close(t.bad.place_m, t.good.place_m)


@check("twist_dead_band")
def _(t):
    linear_mps = t.good.twist[:, :3]
    close(t.bad.twist[:, :3], linear_mps * (np.linalg.norm(linear_mps, axis=1) > t.size)[:, None])
    assert t.bad.twist[:, 0].any()


@check("twist_averaged")
def _(t):
    close(t.bad.twist[9:, 0], np.convolve(t.good.twist[:, 0], [0.1] * 10, "valid"))
    close(t.bad.place_m, t.good.place_m)


@check("twist_over_uneven_stamps")
def _(t):
    gaps_s = np.diff(t.bad.stamp_s)
    assert 0 < gaps_s.min() < 0.004 and gaps_s.max() > 1.5 / t.sensor.rate_hz
    close(
        t.bad.twist[1:, 0] * gaps_s, t.good.twist[1 : len(gaps_s) + 1, 0] / t.sensor.rate_hz, 1e-6
    )
    close(t.bad.stamp_s, t.bad.time_s, 1e-8)


def pose_is_summed(t):
    close(np.diff(np.unwrap(t.bad.yaw_rad)) * t.sensor.rate_hz, t.bad.twist[1:, 5], 1e-7)
    close(t.bad.steps_m(t.on)[:, 0] * t.sensor.rate_hz, t.bad.twist[1:, 0], 0.02)


@check("twist_is_the_command")
def _(t):
    soon_mps = t.robot.course.kinematics(t.bad.time_s + t.size).linear_mps[:, 0]
    gain = t.bad.twist[:, 0] @ soon_mps / (soon_mps @ soon_mps)
    assert 1.02 < gain < 1.12
    close(t.bad.twist[:, 0], gain * soon_mps, 1e-4)
    pose_is_summed(t)


@check(
    speed_negated=(-1, 1, 1, 1, 1, 1), yaw_rate_left_zero=(1, 1, 1, 1, 1, 0), wheel_radius_wrong=()
)
def _(t, value):
    close(t.bad.twist, t.good.twist * (value or t.size))
    pose_is_summed(t)


@check(twist_z_down=(1, -1, -1), twist_zero_without_lock=(0, 0, 0), speed_of_sound_wrong=())
def _(t, value):
    close(t.bad["linear_mps"], t.good["linear_mps"] * np.where(t.on[:, None], value or t.size, 1))


@check("twist_through_water")
def _(t):
    turns = Rotation.from_quat(t.robot.truth(t.bad.time_s)[:, 4:])
    current_mps = turns.apply(t.good["linear_mps"] - t.bad["linear_mps"])
    close(current_mps, np.outer(t.on, current_mps[t.on][0]))
    close(np.linalg.norm(current_mps[t.on][0]), t.size)


@check("tracking_lost_frozen", "tracking_lost_9999")
def _(t):
    last_m = t.good.place_m[t.before][-1]
    if t.robot.fault == "tracking_lost_frozen":
        close(t.bad.place_m[t.on], last_m)
    else:
        assert not t.bad.place_m[t.on].any() and not t.bad["pose.orientation"][t.on].any()
        close(np.hstack([t.bad.variances(), t.bad.variances("twist")])[t.on], 9999)
    close(t.bad.place_m[t.after][0], last_m)
    close(t.bad.steps_m(t.after), t.good.steps_m(t.after))


@check("tracking_lost_silent")
def _(t):
    close(t.bad.stamp_s, t.good.stamp_s[~t.on])
    close(t.bad.place_m[t.before.sum()], t.good.place_m[t.before][-1])


@check("pose_resets")
def _(t):
    close(t.bad.place_m[t.on][0], 0)
    close(t.bad.turn[t.on][0].magnitude(), 0)
    close(t.bad.steps_m(t.on), t.good.steps_m(t.on))


@check("pose_relocalises", "set_odometry")
def _(t):
    close(math.dist(t.bad.place_m[t.on][0], t.good.place_m[t.on][0]), t.size)
    close(t.bad.steps_m(t.on), t.good.steps_m(t.on))
    close(t.bad.twist, t.good.twist)


@check("pose_not_levelled")
def _(t):
    close((t.bad.turn * t.good.turn.inv()).apply((0, 0, 1))[:, 2], math.cos(t.size))
    close(t.bad.steps_m(t.on), t.good.steps_m(t.on))


@check("pose_in_utm")
def _(t):
    assert t.bad.place_m[:, :2].min() > 1e5
    close(t.bad.steps_m(t.on), t.good.steps_m(t.on), 1e-8)


@check("pose_in_degrees")
def _(t):
    longitude, latitude, altitude = t.bad.place_m[-1].tolist()
    close(
        east_north_up((latitude, longitude, altitude), (47.4, 8.5, 450.0)), t.good.place_m[-1], 1e-4
    )


@check("pose_at_origin_at_first")
def _(t):
    assert t.on[0] and not t.on[-1]
    close(t.bad.place_m, t.good.place_m * t.after[:, None])


def fused_part(t):
    return "twist" if t.robot.sources[t.robot.culprit].kind in ("wheels", "dvl") else "pose"


@check(
    covariance_steering_defaults=lambda t, stated: (0, 7, 14, 21, 28, 35),
    covariance_constant=lambda t, stated: t.size,
    covariance_left_zero=lambda t, stated: 0,
    covariance_is_a_sigma=lambda t, stated: np.sqrt(stated),
    covariance_minus_one=lambda t, stated: np.where(np.arange(6), stated, -1),
    covariance_blocks_swapped=lambda t, stated: [[0] * 6, *stated[:-1, [3, 4, 5, 0, 1, 2]]],
    covariance_is_a_code=lambda t, stated: np.repeat([10, 0.1], 3) / 10**t.size,
)
def _(t, value):
    close(t.bad.variances(fused_part(t)), value(t, t.good.variances(fused_part(t))))


@check("covariance_of_one_step")
def _(t):
    close(t.bad.variances(), t.bad.variances()[0])
    assert 0 < t.bad.variances()[0, 0] < t.sensor.distance_noise**2 + t.sensor.sigma_m**2


@check("covariance_is_the_scatter")
def _(t):
    close(t.bad.variances()[:9], 1)
    close(t.bad.variances()[99, :3], t.good.place_m[90:100].var(axis=0, ddof=1))


@check("covariance_switches_at_rest")
def _(t):
    yaw_variances, course = t.bad.variances()[:, 5], t.robot.course
    assert np.median(yaw_variances[abs(t.bad.time_s - course.stops_s - 1.5) < 1.0]) == 1e-9
    close(yaw_variances[abs(t.bad.time_s - 12.0) < 2.0], 1e3)


@pytest.mark.parametrize("kind", quirks.QUIRKS)
def test_a_fault_does_what_its_name_says(kind):
    trial = Trial(kind)
    assert trial.bad.items != trial.good.items
    count = trial.before.sum()
    assert trial.bad.items[:count] == trial.good.items[:count]
    CHECKS[kind](trial)


def test_the_file_the_truth_and_the_other_sources_stay_the_same():
    for sound in ROBOTS[:4]:
        robot = quirks.with_quirk(sound)
        assert robot == quirks.with_quirk(fleet.draw(sound.seed))
        assert robot.parameters == sound.parameters
        assert (robot.truth() == sound.truth()).all()
        good, bad = sound.inputs(), robot.inputs()
        assert good != bad
        others = [[entry for entry in each if entry[0] != robot.culprit] for each in (good, bad)]
        assert others[0] == others[1]


def test_a_fleet_draws_nearly_every_kind_while_its_source_is_heard():
    robots = [quirks.with_quirk(robot) for robot in ROBOTS]
    assert len({robot.fault for robot in robots}) > 0.9 * len(quirks.QUIRKS)
    for robot in (robot for robot in robots if robot.start_s):
        fitted = robot.sources[robot.culprit]
        assert fitted.sensor.first_s <= robot.start_s < robot.duration_s - 4.0
        assert not fitted.silent_s[0] <= robot.start_s < fitted.silent_s[1]


def test_a_fault_hits_only_what_the_file_fuses():
    for robot, kinds in zip(ROBOTS, POSSIBLE, strict=True):
        for kind, axis in (
            ("gyro_wrong_sign", "vyaw"),
            ("acceleration_in_g", "ax"),
            ("heading_jumps", "yaw"),
            ("twist_averaged", "vx"),
            ("set_odometry", "x"),
        ):
            for name in kinds.get(kind, ()):
                fitted = robot.sources[name]
                assert fitted.fuses(axis) or (not fitted.mask and axis[0] in "va")


def test_a_test_can_choose_the_source_the_time_and_the_size():
    sound = next(robot for robot in ROBOTS if "gnss1" in robot.sources)
    robot = quirks.with_quirk(sound, "fix_clock_switches", "gnss1", start_s=5, lasts_s=30, size=2)
    assert robot.description.startswith("gnss1 fix_clock_switches 2 s at 5 s for 30.0 s; ")
    sent = Sent(robot, "gnss1")
    close(sent.stamp_s - sent.time_s, 2 * (abs(sent.time_s - 20) < 15), 1e-8)
    for kind, source in (("gyro_wrong_sign", "gnss1"), ("no_such_fault", None), (None, "gnss7")):
        with pytest.raises(ValueError, match=kind or source):
            quirks.with_quirk(sound, kind, source)
