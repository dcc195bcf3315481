"""An accelerometer's unit, from the gravity that it feels."""

from __future__ import annotations

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Vector, inner
from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.defects import Defect, Doubt, Remedy
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Imu

_STANDARD_MPS2 = 9.80665


class ForceUnit:
    """Counts the readings that fit each unit, and corrects the one that most do."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self.factor: float = getattr(stream.source, "acceleration_factor", 1.0)
        self._gravity_mps2 = stream.settings.gravitational_acceleration
        removed = getattr(stream.source, "remove_gravitational_acceleration", None)
        weighs = removed is not False
        self._wanted = (
            weighs and stream.fuses(12, 15) and self._gravity_mps2 > 2.0 * thresholds.ONE_G[1]
        )
        self._count = self._in_g = self._in_milli_g = self._too_large = 0
        self.is_new = self._wanted  # so each reading counts, and the first ones decide at once
        self.is_expected = self._wanted and removed is True  # gravity, in each reading

    def see(self, message: Imu, up: Vector) -> None:
        """Count a reading, which `factor` has been applied to."""
        if not self._wanted or message.acceleration_covariance[0] == -1.0:
            return
        force = rotation.vector(message.acceleration_mps2)
        size, (low, high) = rotation.length(force), thresholds.ONE_G
        if not 0.0 < size < 1e9:
            return
        self._count += 1
        self.is_new = self._count < priors.LEAST_READINGS
        self.is_expected = self.is_expected or size > 0.5 * self._gravity_mps2
        # A steady acceleration is never vertical for long.
        self._in_g += low < size < high and abs(inner(force, up)) > thresholds.UPRIGHT_COSINE * size
        self._in_milli_g += low < size / 1000.0 < high
        self._too_large += size > thresholds.MOST_GRAVITIES * self._gravity_mps2
        most = thresholds.USUAL_READING_SHARE * self._count
        if self.is_new or max(self._in_g, self._too_large) < most:
            return
        name, defects = self._stream.name, self._stream.panel.defects
        reads = (
            f"the accelerometer reads {size:.2f} where gravity is {self._gravity_mps2:.2f} m/s^2"
        )
        if max(self._in_g, self._in_milli_g) < most or not hasattr(
            self._stream.source, "acceleration_factor"
        ):
            advice = "check that it is in m/s^2, and not in g, milli-g or counts"
            if (name, "acceleration") not in defects.present:
                defects.note(Defect(name, "acceleration", Remedy.NONE, reads, advice))
            return
        unit, factor = (
            ("g", _STANDARD_MPS2) if self._in_g >= most else ("milli-g", _STANDARD_MPS2 / 1e3)
        )
        self.factor, self.is_new = self.factor * factor, True
        self._count = self._in_g = self._in_milli_g = self._too_large = 0
        headline = f"{reads}, so it seems to be in {unit}, and that is corrected"
        advice = f"ROS wants m/s^2, so make the driver multiply it by {factor:.6g}"
        line = wording.line(name, "acceleration_factor", self.factor)
        defects.note(Defect(name, "acceleration", Remedy.CORRECTED, headline, advice, line))
        defects.doubts.append(Doubt(taught=True))
