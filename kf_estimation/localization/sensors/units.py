"""Finding the unit of a quantity whose size is known roughly, as the air's pressure is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.screening.defects import Remedy
from kf_estimation.localization.sensors.base import SelfScreening

_READINGS = 3  # in a row, so that one glitch changes nothing
_READINGS_ONCE_FOUND = 50  # only a driver that was mended changes its unit


class Unit:
    """Follows one source, which has the key `factor`."""

    def __init__(
        self,
        sensor: SelfScreening[Any, Any, Any],
        others: Mapping[str, float],
        plausible: tuple[float, float],
        usual: float = 0.0,
    ) -> None:
        """Of the factors to SI in `others`, the first that fits wins, or that nearest `usual`."""
        self._sensor, self._plausible, self._usual = sensor, plausible, usual
        self._factor: float = sensor.settings.factor
        free = self._factor == 1.0 and sensor.context.settings.screening
        self._names = {1.0: "", **{factor: name for name, factor in others.items()}} if free else {}
        self._rival, self._count, self._fitted = 1.0, 0, 0

    def factor(self, size: float, fault: str) -> float:
        """Return what makes a reading of this size SI. Raises Refusal, with the `fault`."""
        low, high = self._plausible
        if low <= size * self._factor <= high:
            self._count, self._fitted = 0, self._fitted + 1
            return self._factor
        fitting = [each for each in self._names if low <= size * each <= high]
        if not fitting:
            self._count = 0
            raise Refusal(Cause.IMPLAUSIBLE, fault)
        rival = min(
            fitting, key=lambda each: self._usual and abs(math.log(size * each / self._usual))
        )
        self._rival, self._count = rival, self._count * (rival == self._rival) + 1
        if self._fitted < _READINGS and self._count < _READINGS:
            raise Refusal(Cause.STARTING, "its unit is not known yet")
        if self._fitted >= _READINGS and self._count < _READINGS_ONCE_FOUND:
            raise Refusal(Cause.IMPLAUSIBLE, fault)
        self._factor, self._count, self._fitted = rival, 0, _READINGS
        self._sensor.end_defect("unit")
        if rival != 1.0:
            headline = f"it is in {self._names[rival]}, by its size, so it is converted"
            line = f"{self._sensor.name}_factor: {rival:.1e}"
            self._sensor.note_defect("unit", Remedy.CORRECTED, headline, line=line)
        return rival
