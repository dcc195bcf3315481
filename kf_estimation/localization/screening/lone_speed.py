"""A robot's only source of speed, which nothing but an accelerometer can witness."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO, Vector, add, length, times
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.defects import UNFELT, Doubt, Lag
from kf_estimation.localization.screening.felt import Sums
from kf_estimation.localization.screening.inertia import Inertia
from kf_estimation.localization.screening.stream import Stream

_AS_GIVEN = (1.0, 1.0, 1.0)


class LoneSpeed:
    """Either may be the wrong one, so a difference is named and covered."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self.felt, self._defects = stream, stream.panel.felt, stream.panel.defects
        for kind in (UNFELT, "belied", "late"):  # of a stream that has been corrected since
            self._defects.end(stream.name, kind, explained=True)
        self._inertia, self._breaks = Inertia(), -1
        self._last = Sums(-math.inf)
        self._mean: tuple[float, Vector] | None = None  # its time and velocity
        self._sum_m, self._sum_s = ZERO, -math.inf  # since the start of the next mean
        self._travelled_m = np.zeros(3)  # along each axis, either way
        self._ahead_m = self._driven_s = 0.0
        self.is_negated = False  # beyond doubt, and positions can mend what that has done
        self._factors: Vector = _AS_GIVEN  # that would mend it
        self._apart_mps = np.zeros(3)  # the recent steps that only one of the two has shown
        self._parted_m, self._parted_s, self._covered_m = np.zeros(3), 0.0, 0.0

    def add(self, moved_m: Vector, mount: Rigid, time_s: float, shift_s: float) -> None:
        """Add a tick's step along its own axes. A sample is `shift_s` past its span's middle."""
        self._sum_m, span_s = add(self._sum_m, moved_m), time_s - self._sum_s
        if self._mean is not None:  # a tick late, so that the IMU has passed its time
            now, velocity_mps = self.felt.at(self._mean[0]), self._mean[1]
            self._mean = None
            if now is not None:
                self._compare(now, rotation.rotate(mount.orientation, velocity_mps), mount)
        if not 0.0 < span_s < thresholds.WINDOW_S - thresholds.TICK_S:
            if 0.0 < span_s < thresholds.LONGEST_CHORD_S and length(self._sum_m) < 1e3:
                self._mean = time_s - 0.5 * span_s + shift_s, times(1.0 / span_s, self._sum_m)
            self._sum_m, self._sum_s = ZERO, time_s

    def _compare(self, now: Sums, velocity_mps: Vector, mount: Rigid) -> None:
        last, self._last, inertia = self._last, now, self._inertia
        span_s = now.time_s - last.time_s
        if not (self._breaks == self.felt.breaks and 0.0 < span_s < thresholds.LONGEST_CHORD_S):
            self._breaks, self._apart_mps = self.felt.breaks, np.zeros(3)
            inertia.restart()
            return
        step_mps = inertia.see(last, now, velocity_mps, add(self.felt.position_m, mount[0], -1.0))
        self._travelled_m += span_s * np.abs(velocity_mps)
        self._ahead_m += span_s * velocity_mps[0]
        self._apart_mps *= math.exp(-span_s / thresholds.PARTED_MEMORY_S) * bool(inertia.credit)
        least_mps = thresholds.CREEPING_SHARE * length(velocity_mps) * self._stream.wheels
        placed = self._stream.panel.is_placed(now.time_s)
        if step_mps is not None and math.hypot(*step_mps) > least_mps and not placed:
            self._apart_mps += step_mps
        due = (
            inertia.count >= thresholds.MANY_WINDOWS and not inertia.count % thresholds.FEW_WINDOWS
        )
        panel = self._stream.panel
        if due and self.felt.sways and not (panel.aided and panel.speed_checked):
            self._judge_fits(length(velocity_mps))
        self._driven_s += span_s * (length(velocity_mps) > thresholds.COMPARED_RATE)
        panel.speed_checked = self._driven_s > thresholds.SPEED_CHECK_S
        self._judge_steps(span_s)

    def _judge_fits(self, speed_mps: float) -> None:
        name, witness, inertia = self._stream.name, self.felt.source, self._inertia
        aided = self._stream.panel.aided  # then the filter learns a scale, and does not drift
        factors = max(wording.MIRRORED, key=inertia.evidence)
        evidence = inertia.evidence(factors)
        if not evidence > thresholds.CLEAR_EVIDENCE:
            factors = times(1.0 if aided else 1.0 / inertia.gain(), _AS_GIVEN)
        # Robots mostly go forwards, which is a second vote. No factor negates one axis alone.
        reverses = self._ahead_m < -thresholds.STEADY_SHARE * self._travelled_m.item(0)
        self.is_negated = aided and reverses and factors == (-1.0, -1.0, 1.0)
        if factors == _AS_GIVEN:
            self._defects.end(name, "belied")
            least_s = thresholds.NAMED_LAG_S * (1.0 if self._stream.wheels else 0.5)  # which smooth
            if abs(lag_s := inertia.lag_s()) > least_s:
                self._defects.note(wording.late(name, "speeds", f"the forces of {witness}", lag_s))
                travel_m = max(self._defects.lag.travel_m, abs(lag_s) * speed_mps)
                self._defects.lag = Lag(self._defects.lag.time_s, travel_m)
        elif not self.is_negated:
            self._defects.end(name, UNFELT, explained=True)
            self._defects.note(wording.belied(name, witness, factors))
        self._factors = _AS_GIVEN if aided else factors

    def _judge_steps(self, span_s: float) -> None:
        """An outlier, or a brief lag, is soon made up for."""
        name, apart_mps = self._stream.name, math.hypot(*self._apart_mps)
        if self._factors != _AS_GIVEN:
            self._cover(math.hypot(*(np.subtract(self._factors, 1.0) * self._travelled_m)))
        elif apart_mps > thresholds.PARTED_MPS:
            self._parted_s += span_s
            self._parted_m += self._apart_mps * span_s
            if not self.felt.sways:  # which a push soon shows
                self._apart_mps *= self._parted_s < 3.0 * thresholds.PARTED_S
            elif self._parted_s > thresholds.PARTED_S:
                if (name, UNFELT) not in self._defects.present:
                    self._defects.note(wording.unfelt(name, self.felt.source, apart_mps))
                self._cover(math.hypot(*self._parted_m))
        else:
            self._parted_m, self._parted_s, self._covered_m = np.zeros(3), 0.0, 0.0
            self._defects.end(name, UNFELT)

    def _cover(self, apart_m: float) -> None:
        """Share its square between the two level axes."""
        if apart_m > self._covered_m:
            self._defects.doubts.append(Doubt(0.0, 0.5 * (apart_m**2 - self._covered_m**2)))
            self._covered_m = apart_m
