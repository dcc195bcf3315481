"""One robot of the fleet: its course, its sources, and the file that its owner wrote."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Message, Transform
from kf_estimation.sim.faults import Fault
from kf_estimation.sim.motion import Array
from kf_estimation.sim.sensors import Sensor, Vector, World
from kf_estimation.sim.vehicles import Course

START_NS = 1_700_000_000 * 10**9
AXES = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az"  # in the order of a mask
_TRUTH_HZ = 10


@dataclass(frozen=True)
class Fitted:
    """A sensor, and how the file uses it."""

    kind: str  # such as wheels, imu, dvl, visual, slam or rtk
    sensor: Sensor
    mask: str = ""  # names from AXES; none leaves the key out
    mode: str = ""  # relative or differential
    silent_s: tuple[float, float] = (math.inf, math.inf)  # from and until

    def fuses(self, *axes: str) -> bool:
        """Whether its mask names any of these."""
        return not set(axes).isdisjoint(self.mask.split())

    @property
    def places(self) -> bool:
        """Whether it tells where in the world the robot is."""
        return self.kind in ("slam", "rtk", "gnss", "ranges")

    def __str__(self) -> str:
        sensor = self.sensor
        stated = {0.0: "none", 1.0: ""}.get(sensor.stated_noise, f"x{sensor.stated_noise:.2g}")
        stated = "constants" if getattr(sensor, "stated_variances", None) else stated
        words = [self.kind, f"{sensor.rate_hz:.0f}Hz", self.mask and f"[{self.mask}]", self.mode]
        words.append("from power-on" * getattr(sensor, "from_power_on", False))
        words.append(stated and f"states {stated}")
        words.append(f"from {sensor.first_s:.0f} s" if (sensor.first_s or 0.0) > 1.0 else "")
        if math.isfinite(self.silent_s[0]):
            words.append("silent {:.0f}-{:.0f} s".format(*self.silent_s))
        return " ".join(filter(None, words))


@dataclass(frozen=True)
class Robot:
    """One draw. Truth is in the frame that its file makes the world."""

    seed: int
    course: Course
    fitted: tuple[Fitted, ...]
    keys: Mapping[str, object]  # those that belong to no source
    anchors: Mapping[str, Vector] = field(default_factory=dict)
    duration_s: float = 40.0
    faults: tuple[Fault, ...] = ()
    fault: str = "none"  # the kind
    event: str = ""  # the fault in words

    @property
    def sources(self) -> dict[str, Fitted]:
        """By the name in the file, where each kind is numbered from 0."""
        counts: Counter[str] = Counter()
        named = {}
        for each in self.fitted:
            prefix = each.sensor.name[:-1]
            named[f"{prefix}{counts[prefix]}"] = each
            counts[prefix] += 1
        return named

    @property
    def source(self) -> str:
        """The kind of the first source that places it, or none."""
        return next((each.kind for each in self.fitted if each.places), "none")

    @property
    def parameters(self) -> dict[str, object]:
        """Only what its owner would know."""
        values = {**self.keys, **{f"anchors.{k}": list(v) for k, v in self.anchors.items()}}
        for name, each in self.sources.items():
            for key, value in each.sensor.parameters().items():
                if not key.endswith("_correlated_share"):
                    values[key.replace(each.sensor.name, name)] = value
            if each.mask:
                values[f"{name}_config"] = [each.fuses(axis) for axis in AXES.split()]
            if each.mode:
                values[f"{name}_{each.mode}"] = True
            if each.fuses("ax"):
                values[f"{name}_remove_gravitational_acceleration"] = True
        return values

    @property
    def description(self) -> str:
        """One line."""
        course, keys = self.course, self.keys
        words = [
            f"{course.vehicle} {'2-D' if keys['two_d_mode'] else '3-D'} {course.speed_mps:.1f} m/s",
            "at speed" * (course.sets_off_s < 0),
            "lift" * bool(course.lift_m),
            f"in {keys['world_frame']}" + "+odom" * ("publish_odom_tf" in keys),
            *(key for key in ("initial_pose", "process_noise_covariance") if key in keys),
        ]
        parts = [self.event, ", ".join(filter(None, words)), *map(str, self.fitted)]
        return "; ".join(filter(None, parts))

    def messages(self, fitted: Fitted, seed: int | None = None) -> list[tuple[float, Message]]:
        """Return one source's true times and messages. Another seed gives other noise."""
        world = World(self.course, self.anchors, self.faults, START_NS, {}, self.duration_s)
        stream = fitted.sensor.messages(world, self.seed if seed is None else seed)
        sent = itertools.takewhile(lambda entry: entry[0] <= self.duration_s, stream)
        return [entry for entry in sent if not fitted.silent_s[0] <= entry[0] < fitted.silent_s[1]]

    def inputs(self) -> list[tuple[str, Message, int]]:
        """Return source name, message and time of receipt, in order of receipt."""
        entries = [
            (name, message, START_NS + round((time_s + each.sensor.delay_s) * 1e9))
            for name, each in self.sources.items()
            for time_s, message in self.messages(each)
        ]
        return sorted(entries, key=itemgetter(2))

    def static_transforms(self) -> list[Transform]:
        """The sensors' mounts, as /tf_static would give them."""
        return [each.sensor.transform(START_NS) for each in self.fitted if each.sensor.mounted]

    def truth(self, time_s: Array | None = None) -> Array:
        """Return t, x, y, z, qx, qy, qz, qw at these times from the start, or all along."""
        if time_s is None:
            time_s = np.arange(round(self.duration_s * _TRUTH_HZ)) / _TRUTH_HZ
        position_m, rotation = self.course.pose(time_s)
        orientation = Rotation.from_matrix(rotation).as_quat()
        return np.column_stack([START_NS / 1e9 + time_s, position_m, orientation])
