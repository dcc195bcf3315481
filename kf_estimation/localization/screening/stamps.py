"""A source whose stamps are not on the robot's clock. Its times of arrival stand in for that."""

from __future__ import annotations

from kf_estimation.localization import priors
from kf_estimation.localization.clock import restamped
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.defects import Defect, Defects, Remedy
from kf_estimation.messages.types import Imu, Message

KIND = "clock"
_SECOND_NS = 1_000_000_000
_ADVICE = "synchronise the clocks, and give every node the same use_sim_time"


def on_another_clock(source: str, ahead_s: float) -> Defect:
    """Its stamps keep pace with the other sources', but not their time."""
    headline = (
        f"clock mismatch: its stamps are {abs(ahead_s):.2f} s "
        f"{'ahead of' if ahead_s > 0.0 else 'behind'} receipt, so its times of arrival line it up"
    )
    fits = abs(ahead_s) < priors.MOST_STAMP_OFFSET_S
    line = wording.line(source, "stamp_offset", round(-ahead_s, 2)) if fits else ""
    return Defect(source, KIND, Remedy.CORRECTED, headline, _ADVICE, line)


class Stamps:
    """Mends those of one source that are unset, in whole seconds, or given in bursts."""

    def __init__(self, source: str, defects: Defects) -> None:
        self._source, self._defects = source, defects
        self._last: Message | None = None
        self._same, self._same_since_ns = 0, 0  # new messages under one whole second
        self._coarse = False
        self._burst_ns = self._burst_count = self._bursts = 0  # when the last began, and its size
        self._period_ns = self._spread_ns = 0

    def mended(self, message: Message, present_ns: int, shift_ns: int) -> Message:
        """Return a message with a usable stamp. `shift_ns` is the present less steady time."""
        last, self._last, stamp_ns = self._last, message, message.stamp_ns
        if stamp_ns % _SECOND_NS:
            self._same, self._coarse = 0, False
        elif self._is_coarse(message, last, present_ns):
            what = "is in whole seconds" if stamp_ns else "is zero"
            headline = f"its stamp {what}, so its times of arrival are used"
            self._note(headline, "make the driver set it", present_ns - shift_ns)
            return _restamped(message, present_ns)
        if last is None or not isinstance(message, Imu):
            return message
        if stamp_ns - last.stamp_ns > thresholds.BURST_GAP_NS:
            self._begin_burst(stamp_ns, last.stamp_ns)
        self._burst_count += 1
        if self._bursts >= priors.FAULTY_TICKS:
            self._spread_ns += self._period_ns
            if self._spread_ns >= stamp_ns or stamp_ns - self._burst_ns > thresholds.BURST_GAP_NS:
                self._spread_ns = stamp_ns
            headline = "its samples are stamped as they arrive in bursts, so they are spread out"
            self._note(headline, "make the driver stamp each as it is taken", present_ns - shift_ns)
            return _restamped(message, self._spread_ns)
        return message

    def _is_coarse(self, message: Message, last: Message | None, present_ns: int) -> bool:
        if last is None or message.stamp_ns != last.stamp_ns:
            self._same, self._same_since_ns = 1, present_ns
        elif not message.stamp_ns or message != last:
            self._same += 1
        lasts = (
            not message.stamp_ns or present_ns - self._same_since_ns > thresholds.COARSE_STAMP_NS
        )
        self._coarse = self._coarse or (lasts and self._same >= thresholds.UNSET_STAMPS)
        return self._coarse

    def _begin_burst(self, stamp_ns: int, last_ns: int) -> None:
        """An IMU samples evenly, so a burst holds the samples since the one before."""
        span_ns, count = stamp_ns - self._burst_ns, self._burst_count
        crowded = count >= priors.FAULTY_TICKS and span_ns < _SECOND_NS
        if crowded and last_ns - self._burst_ns < thresholds.BURST_SPAN_SHARE * span_ns:
            self._bursts += 1
            gain = 1.0 / min(self._bursts, priors.LEAST_READINGS)
            self._period_ns += round(gain * (span_ns / count - self._period_ns))
        else:
            self._bursts = 0
        self._burst_ns, self._burst_count, self._spread_ns = stamp_ns, 0, last_ns

    def _note(self, headline: str, advice: str, steady_ns: int) -> None:
        if (self._source, KIND) not in self._defects.present:
            defect = Defect(self._source, KIND, Remedy.CORRECTED, headline, advice)
            self._defects.note(defect, steady_ns)


def _restamped(message: Message, stamp_ns: int) -> Message:
    mended: Message = restamped(message, stamp_ns)
    return mended
