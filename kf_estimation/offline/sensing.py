"""The sensors' own reading of messages and their models, with no estimator behind them."""

from __future__ import annotations

from collections.abc import Iterable

from kf_estimation.localization.frames import TransformTree
from kf_estimation.localization.measurement import State
from kf_estimation.localization.sensors import BUILT_IN, SENSORS
from kf_estimation.localization.sensors.base import AnySensor, Context
from kf_estimation.localization.sensors.guard import Guarded
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Floats, Transform
from kf_estimation.models.motion.base import Drive
from kf_estimation.models.state import RATE, VELOCITY, Layout, set_attitude


class Sensors:
    """Every source's sensor, by name. Add the moving transforms to `frames` as they come."""

    def __init__(self, settings: Settings, static_transforms: Iterable[Transform]) -> None:
        self.frames, self.layout = TransformTree(), Layout(settings.two_d_mode)
        for transform in static_transforms:
            self.frames.add(transform, static=True)
        self.context = Context(settings, self.layout, self.frames, lambda _: None)
        self.context.datum = settings.datum
        self.named: dict[str, AnySensor] = {}
        for source in settings.sources:
            kind = SENSORS[source.prefix]
            self.named[source.name] = (
                kind(source, self.context)
                if source.prefix in BUILT_IN
                else Guarded(kind, source, self.context)
            )

    def state(self, time_ns: int, position_m: Floats, orientation: Floats, twist: Floats) -> State:
        """Return a state with the calibration that the parameters give."""
        mean = [*self.layout.initial, 1.0]
        mean[:3], mean[VELOCITY : RATE + 3] = position_m, twist
        set_attitude(mean, orientation)
        return State(time_ns, mean, Drive(), lambda _: None, False)
