"""Ranges to surveyed anchors: sensor_msgs/Range, or a vendor's message."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kf_estimation.filters._steps import diagonal_matrix
from kf_estimation.geometry.rotation import Vector
from kf_estimation.geometry.spread import spanned_dimensions
from kf_estimation.localization import priors
from kf_estimation.localization.error_model import ErrorModel
from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, Sensor
from kf_estimation.localization.sensors.roughness import RangeRoughness
from kf_estimation.localization.settings import PlaceSettings
from kf_estimation.localization.validation import MAX_RANGE_M, check_range
from kf_estimation.messages.convert import Reader, range_reader
from kf_estimation.messages.types import Message, Range
from kf_estimation.models.measurement.located import Point, RangeModel
from kf_estimation.parameters.declare import message_noise, parameter, prior, threshold

# Error states are lent to the anchors heard last, so a large site costs no more than this.
_USUAL_CHANNELS, _MOST_CHANNELS = 8, 20
# Anchors within this distance of a line count as lying on it.


@dataclass(frozen=True)
class RangeSettings(PlaceSettings):
    """Ranges from one tag. header.frame_id names the anchor."""

    prefix = "range"
    message_type = "sensor_msgs/msg/Range"
    other_names = ("uwb",)
    shared_keys = ("anchors",)
    noise_defaults: ClassVar[dict[str, float]] = {"sigma": 0.1}

    sigma: float | None = message_noise("Standard deviation of one range.", "m")
    anchor: str = parameter("", "The anchor of every range, for drivers with a topic per anchor.")
    frame: str = parameter("", "The tag's frame in TF. Defaults to base_link.")
    range_field: str = parameter("", "Path to the range in a vendor's message: ranges[].range.")
    anchor_field: str = parameter("", "Path to the anchor's name: ranges[].id.")
    unit: float = parameter(1.0, "Metres per unit of the range field.", low=1e-9, high=1e6)
    rejection_threshold: float | None = threshold("a range", [0])
    tail: float = parameter(
        2.5, "Degrees of freedom of the Student-t weights. 0 turns them off.", low=0.0, high=1e3
    )
    skip_repeats: bool = parameter(True, "Skip a range that repeats the last within 0.5 s.")
    learn_noise: bool = parameter(True, "Estimate each anchor's noise, starting from sigma.")
    correlated_ratio: float = parameter(
        1.3,
        "Standard deviation of each anchor's multipath error, in units of sigma.",
        low=0.0,
        high=100.0,
    )
    correlation_time: float = parameter(
        4.0, "Correlation time of the multipath error.", unit="s", low=1e-3, high=1e6
    )
    correlation_length: float = parameter(
        0.5,
        "Correlation distance of the multipath error, within 5 m of the anchors.",
        unit="m",
        low=1e-3,
        high=1e6,
    )
    anchor_bias_ratio: float = parameter(
        0.18, "Standard deviation of each anchor's bias, in units of sigma.", low=0.0, high=100.0
    )
    scale: float = parameter(
        0.0, "Scale error: range = (1 + scale) * distance + offset.", low=-0.5, high=1.0
    )
    scale_sigma: float = prior(0.03, "scale")
    offset: float = parameter(0.0, "Offset common to all ranges.", unit="m", low=-1e3, high=1e3)
    offset_sigma: float = prior(0.3, "offset", "m")

    @property
    def any_type(self) -> bool:
        """Whether a field path says where the range is."""
        return bool(self.range_field)

    @property
    def type_advice(self) -> str:
        """How to read a vendor's message."""
        return f"read this type with {self.name}_range_field"

    def reader(self, message_type: str) -> Reader | None:
        """Read a standard range, or a vendor's message by field paths."""
        return range_reader(
            message_type,
            range_field=self.range_field,
            anchor_field=self.anchor_field,
            unit=self.unit,
        )

    def places_in(self, message: Message) -> tuple[str, ...]:
        """Return the anchor."""
        assert isinstance(message, Range)
        return (self.anchor or message.anchor.lstrip("/"),)


@dataclass(slots=True)
class Reading:
    """A checked range."""

    anchor: str
    anchor_m: Vector
    lever_m: Vector
    range_m: float
    variance_m2: float


class RangeSensor(Sensor[RangeSettings, Reading, RangeRoughness]):
    """Measures each range as one scalar."""

    settings_type = RangeSettings

    def __init__(self, settings: RangeSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._axes = (0, 1) if context.layout.planar else (0, 1, 2)
        # Sources at one place on the robot are one tag, whose driver has a topic for each anchor.
        tag = (settings.prefix, settings.frame, settings.mount)
        self._scale = self.learn("scale", shared_by=tag)
        if context.layout.sigmas[self._scale] and self._scale not in context.layout.range_scales:
            context.layout.range_scales.append(self._scale)
        self._offset = self.learn("offset", shared_by=tag)
        self._sigma_m = settings.noise_level("sigma")
        self.errors = ErrorModel(
            white_ratio=0.8 if settings.learn_noise else 1.0,
            correlated_ratio=settings.correlated_ratio,
            constant_ratio=math.hypot(
                settings.anchor_bias_ratio, settings.place_sigma / self._sigma_m
            ),
            correlation_time_s=settings.correlation_time,
            correlation_length_m=settings.correlation_length,
            learned=settings.learn_noise,
            least_white_ratio=0.8,
            least_correlated_ratio=0.25 * settings.correlated_ratio,
            tail_dof=settings.tail,
            one_sided=True,  # a blocked or reflected signal goes further
            fault_time_s=1.0,
            per_axis=False,
            channels=min(len(context.settings.anchors) or _USUAL_CHANNELS, _MOST_CHANNELS),
            shared_by=tag,
            place_sigma_m=settings.place_sigma,
        )
        self._gate_nis = self.gate(settings.rejection_threshold, 1)
        self._heard: set[str] = set()

    def read(self, message: Message) -> Reading:
        """Check a range, and find its anchor."""
        assert isinstance(message, Range)
        stamp_ns, range_m, variance_m2 = message.stamp_ns, message.range_m, message.variance_m2
        least_m, most_m = message.min_range_m, message.max_range_m
        (name,) = self.settings.places_in(message)
        if not abs(range_m) <= MAX_RANGE_M:
            check_range(range_m, name)
        if range_m < 0.0 or (least_m < most_m and not least_m <= range_m <= most_m):
            limits = f"{least_m:g} to {most_m:g} m" if least_m < most_m else "0 m and up"
            reason = f"the range to '{name}' is {range_m:.4g} m, outside its limits, {limits}"
            raise Refusal(Cause.IMPLAUSIBLE, reason)
        if self.settings.sigma is not None:
            variance_m2 = self._sigma_m**2
        elif variance_m2 in (0.0, -1.0):
            self.warn_unstated(stamp_ns, "the variance", ("sigma",))
            variance_m2 = self._sigma_m**2
        elif not 0.0 < variance_m2 < math.inf:
            raise Refusal(Cause.BAD_COVARIANCE, f"the variance to '{name}' is {variance_m2:g}")
        lever_m = self.mount(self.settings.frame, stamp_ns).position_m
        variance_m2 = min(max(variance_m2, 1e-12), 1e12)
        anchor_m = self.anchor(name, stamp_ns)
        if name not in self._heard:
            self._heard.add(name)
            self._check_layout(stamp_ns)
        return Reading(name, anchor_m, lever_m, range_m, variance_m2)

    def _check_layout(self, stamp_ns: int) -> None:
        known_m = {**self.context.anchors_m, **self.context.settings.anchors}.values()
        places_m = np.array([*{tuple(place) for place in known_m}])[:, : len(self._axes)]
        if len(places_m) > 2 and spanned_dimensions(places_m) < 2:
            text = (
                "the anchors are collinear, so both sides of them look alike. "
                "Set initial_pose, or add an anchor away from the rest"
            )
            self.warn_once(stamp_ns, "layout", text)

    def measure(
        self, reading: Reading, state: State, memory: RangeRoughness | None
    ) -> tuple[Sequence[Measurement], RangeRoughness]:
        """Return the distance to an anchor."""
        anchor, anchor_m, lever_m = reading.anchor, reading.anchor_m, reading.lever_m
        range_m = reading.range_m
        memory = memory or RangeRoughness({})
        last_ns, last_m = memory.ranges.get(anchor, ((0, math.nan),))[-1]
        if (
            range_m == last_m
            and state.time_ns - last_ns <= priors.REPEATED_RANGE_NS * self.settings.skip_repeats
        ):
            raise Refusal(Cause.REPEATED, f"the range to '{anchor}' repeats its last reading")
        measurement = Measurement(
            (range_m,),
            diagonal_matrix([reading.variance_m2]),
            RangeModel(anchor_m, Point.on(state.entries, lever_m), self._scale, self._offset),
            self._axes,
            "the range",
            self._gate_nis,
            anchor,
            anchor_m,
            lever_m,
        )
        memory = memory.after(anchor, state.time_ns, range_m)
        # A gate counts in the sigmas that are stated.
        if self._gate_nis is None and (sigma_m := memory.sigma_m) is not None:
            measurement.seen_white = sigma_m**2 / reading.variance_m2
        return (measurement,), memory
