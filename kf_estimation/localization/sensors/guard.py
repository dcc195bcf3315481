"""Running a plug-in so that its mistakes cost only its own messages."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NoReturn, TypeVar

import numpy as np

from kf_estimation.geometry.rotation import Components
from kf_estimation.localization.measurement import Measurement, State, of_motion
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors import contract
from kf_estimation.localization.sensors.base import AnySensor, Context, Sensor
from kf_estimation.localization.sensors.plug_ins import describe_error
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.messages.types import Message
from kf_estimation.models.measurement.base import FunctionModel
from kf_estimation.models.state import ATTITUDE, VELOCITY, Mean

ResultT = TypeVar("ResultT")


class Guarded(Sensor[SourceSettings, object, object]):
    """Stands in for a plug-in's sensor, and checks all that it returns."""

    def __init__(self, kind: type[AnySensor], settings: SourceSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._title = f"the plug-in {kind.__module__}.{kind.__qualname__}"
        self._failure = ""
        self._stamp_ns: int | None = None  # of the message in hand
        try:
            self._sensor = self._call("__init__", self._built, kind)
        except Refusal as refusal:
            self._failure = str(refusal)

    def _built(self, kind: type[AnySensor]) -> AnySensor:
        sensor = kind(self.settings, self.context)
        if not hasattr(sensor, "calibration"):
            raise TypeError("expected it to call Sensor.__init__")
        contract.check_error_model(sensor.errors)
        self.errors, self.calibration = sensor.errors, sensor.calibration
        self.has_yaw_offset = bool(sensor.has_yaw_offset)
        self.stamp_offset_ns = int(sensor.stamp_offset_ns)
        vars(sensor)["learn"] = _too_late_to_learn  # the state's size is settled from here on
        return sensor

    def _call(self, name: str, function: Callable[..., ResultT], *arguments: object) -> ResultT:
        try:
            try:
                return function(*arguments)
            except Refusal as refusal:
                raise contract.checked_refusal(refusal) from None
        except Refusal:
            raise
        except (Exception, SystemExit) as error:  # another package's code may raise anything
            reason = f"{self._title} failed in {name}: {describe_error(error)}"
            if self._stamp_ns is not None:  # nobody listens yet while the estimator is built
                self.warn_once(self._stamp_ns, "plug_in", reason)
            raise Refusal(Cause.PLUG_IN, reason) from None

    def read(self, message: Message) -> object:
        """Check a message."""
        if self._failure:
            self.warn_once(message.stamp_ns, "plug_in", self._failure)
            raise Refusal(Cause.PLUG_IN, self._failure)
        self._stamp_ns = message.stamp_ns
        return self._call("read", self._sensor.read, message)

    def preintegrate(self, reading: object, memory: object) -> object:
        """Return the memory with a reading added, if the plug-in does that."""
        return self._call("preintegrate", self._sensor.preintegrate, reading, memory)

    def measure(
        self, reading: object, state: State, memory: object
    ) -> tuple[Sequence[Measurement | Refusal], object]:
        """Return the plug-in's measurements, checked."""
        own = replace(state, entries=state.entries.copy())
        return self._call("measure", self._measure, reading, own, memory)

    def _measure(
        self, reading: object, state: State, memory: object
    ) -> tuple[Sequence[Measurement | Refusal], object]:
        parts, memory = contract.checked_result(self._sensor.measure(reading, state, memory))
        return [p if isinstance(p, Refusal) else self._usable(p, state) for p in parts], memory

    def _usable(self, given: Measurement, state: State) -> Measurement | Refusal:
        """Return a checked copy, less the values that two_d_mode has no use for."""
        if given.motion is not None:
            contract.check_motion(given.motion, self.context.layout)
            if given.motion.odometer is not None and not np.size(given.values):  # it only opens
                return of_motion((), np.zeros((0, 0)), FunctionModel(list), (), "", given.motion)
        measurement = contract.checked_measurement(given, self.settings, self.errors)
        values, all_axes = measurement.values, measurement.axes
        rows = [row for row, axis in enumerate(all_axes) if axis in self.context.layout.axes]
        if not rows:
            return Refusal(Cause.NO_DATA, "it measures only what two_d_mode holds fixed")
        measurement.axes = tuple(all_axes[row] for row in rows)
        if measurement.beacon_m is not None:
            rows, all_axes = list(range(len(values))), (0,) * len(values)
        angles = [r for r in rows if ATTITUDE <= all_axes[r] < VELOCITY]
        function = contract.checked_model(given.model, state, len(values))

        def expected(mean: Mean) -> Components:
            result = function(mean)
            for row in angles:  # the turn nearest to the reading, so that no residual wraps
                result[row] = values[row] + math.remainder(result[row] - values[row], math.tau)
            return [result[row] for row in rows]

        def guarded(mean: Mean) -> Components:
            return self._call("its model", expected, mean)

        if given.motion is None:  # otherwise it may read an odometer in place of its axes
            contract.check_dependence(guarded, state.entries, measurement)
            if measurement.axes[0] >= VELOCITY:
                contract.declare_motion(guarded, state.entries, measurement)
        measurement.values = [values[row] for row in rows]
        measurement.noise = measurement.noise[rows][:, rows]
        measurement.model = FunctionModel(guarded)
        return measurement


def _too_late_to_learn(*arguments: object, **options: object) -> NoReturn:
    raise RuntimeError("expected `learn` to be called in __init__ only")
