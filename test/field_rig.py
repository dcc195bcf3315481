"""Messages written by hand, and an estimator to feed them to. Times are seconds from EPOCH_NS."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.diagnostics.health import Health, TimerLoad
from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Outcome
from kf_estimation.messages.types import Fix, Imu, Odometry, Pose, Range, Transform, Twist
from kf_estimation.sim.robot import simulate

EPOCH_NS = 100 * 10**9
G = 9.80665
ZERO = (0.0, 0.0, 0.0)
AXES = ["x", "y", "z", "roll", "pitch", "yaw"]
AXES += [f"v{axis}" for axis in AXES] + ["ax", "ay", "az"]
VARIANTS = ["ekf-planar", "ekf-spatial", "ukf-planar", "ukf-spatial"]
SQUARE = {"a": (0, 0, 2.1), "b": (10, 0, 2.1), "c": (10, 8, 2.1), "d": (0, 8, 2.1)}

every_filter = pytest.mark.parametrize("variant", VARIANTS)
spatial_filters = pytest.mark.parametrize("variant", VARIANTS[1::2])
# For long runs: each filter once and each model once.
both_filters = pytest.mark.parametrize("variant", VARIANTS[1:3])


def ns(t):
    return EPOCH_NS + round(t * 1e9)


def times(start, stop, rate_hz=10):
    """After `start`, up to and including `stop`."""
    return [start + (i + 1) / rate_hz for i in range(round((stop - start) * rate_hz))]


def mask(names):
    assert set(names.split()) <= set(AXES)
    return [axis in names.split() for axis in AXES]


def wrap(angle):
    return (angle + math.pi) % math.tau - math.pi


def floats(values):
    return tuple(float(value) for value in values)


def quaternion(rpy):
    return floats(Rotation.from_euler("xyz", rpy).as_quat())


def covariance(variance, size):
    """From one variance, a diagonal, or a whole matrix."""
    if np.ndim(variance) < 2:
        variance = np.diag(np.broadcast_to(variance, size))
    return floats(np.ravel(variance))


def pose(t, xyz=ZERO, rpy=ZERO, var=0.01, frame="odom"):
    return Pose(ns(t), frame, floats(xyz), quaternion(rpy), covariance(var, 6))


def twist(t, v=ZERO, w=ZERO, var=1e-4, frame="base_link"):
    return Twist(ns(t), frame, floats(v), floats(w), covariance(var, 6))


def odom(t, speed=0.0, turn=0.0, var=1e-4, at=None, frame="base_link"):
    return Odometry(ns(t), at or pose(t), twist(t, (speed, 0, 0), (0, 0, turn), var, frame))


def imu(t, w=ZERO, a=(0, 0, G), rpy=None, var=1e-4, frame="base_link"):
    noise = covariance(var, 3)
    orientation = (floats([0] * 4), floats([-1] + [0] * 8))
    if rpy is not None:
        orientation = (quaternion(rpy), noise)
    return Imu(ns(t), frame, *orientation, floats(w), noise, floats(a), noise)


def ranges(t, tag, anchors=SQUARE):
    return [Range(ns(t), name, math.dist(tag, place)) for name, place in anchors.items()]


def fix(t, place, var=0.01, status=0, frame="base_link", kind=2):
    return Fix(ns(t), frame, status, *floats(place), covariance(var, 3), kind)


def link(parent, child, xyz=ZERO, rpy=ZERO, t=0.0):
    return Transform(ns(t), parent, child, floats(xyz), quaternion(rpy))


def anchor_keys(anchors=SQUARE):
    return {f"anchors.{name}": list(place) for name, place in anchors.items()}


def assert_valid(matrix):
    assert np.isfinite(matrix).all()
    scale = max(np.abs(matrix).max(), 1e-12)
    assert np.abs(matrix - matrix.T).max() <= 1e-9 * scale
    assert matrix.diagonal().min() >= 0.0
    assert np.linalg.eigvalsh(matrix)[0] >= -1e-9 * scale


class Rig:
    """An estimator driven as the live node drives it. `sources` are named by their topics."""

    def __init__(self, variant, sources="", **values):
        self.planar = variant.endswith("planar")
        values = {name: name for name in sources.split()} | values | {"two_d_mode": self.planar}
        self.records, self.events = [], []
        self.estimator = Engine(
            build_settings(values)[0],
            unscented=variant.startswith("ukf"),
            on_record=self._record,
            on_event=self._note,
        )
        self.health = Health(self.estimator)
        self.tallies = self.estimator.tallies
        self.now_ns = EPOCH_NS

    def _record(self, record):
        self.records.append(record)
        self.health.note_record(record)

    def _note(self, event):
        self.events.append(event)
        self.health.note(event)

    def send(self, source, *messages, at=None):
        """Deliver at time `at`, by default that of the stamp."""
        for message in messages:
            self.now_ns = max(self.now_ns, message.stamp_ns) if at is None else ns(at)
            self.estimator.submit(source, message, self.now_ns)
            self.estimator.advance(self.estimator.data_time_ns(self.now_ns))

    def play(self, scenario, seed=0):
        """Deliver a simulated run, and yield at each whole second."""
        assert scenario.start_ns == EPOCH_NS
        second = 1
        for source, message, receipt_ns in simulate(scenario, seed):
            if receipt_ns > ns(second):
                yield second
                second += 1
            self.send(source, message, at=(receipt_ns - EPOCH_NS) / 1e9)

    def state(self, t=None):
        """The output, which is checked to be finite with valid covariances."""
        time_ns = self.estimator.data_time_ns(self.now_ns if t is None else ns(t))
        self.estimator.advance(time_ns)
        out = self.estimator.estimate(time_ns)
        assert out is not None, "the estimator has not started"
        vectors = (out.position_m, out.linear_mps, out.angular_radps, out.acceleration_mps2)
        assert np.isfinite(vectors).all()
        assert math.hypot(*out.orientation) == pytest.approx(1.0, abs=1e-6)
        for matrix in (out.pose_covariance, out.twist_covariance, out.acceleration_covariance):
            assert_valid(matrix)
        rotation = Rotation.from_quat(out.orientation)
        forward = rotation.apply([1.0, 0.0, 0.0])
        return SimpleNamespace(
            position=np.array(out.position_m),
            rotation=rotation,
            yaw=math.atan2(forward[1], forward[0]),
            linear=np.array(out.linear_mps),
            angular=np.array(out.angular_radps),
            acceleration=np.array(out.acceleration_mps2),
            covariance=np.array(out.pose_covariance),
            twist_covariance=np.array(out.twist_covariance),
        )

    def refused(self, source=None):
        bad = (Outcome.REJECTED, Outcome.DROPPED)
        return [r for r in self.records if r.outcome in bad and source in (None, r.source)]

    def told(self, kind):
        return [event for event in self.events if event.kind == kind]

    def diagnose(self, t, publishers=None, timer=None):
        statuses = self.health.report(ns(t), publishers or {}, timer or TimerLoad(0, 0, 0.0))
        return {status.name: status for status in statuses}
