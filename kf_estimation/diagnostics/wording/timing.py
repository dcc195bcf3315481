"""Stamps, clocks and the node's timer."""

from __future__ import annotations

from kf_estimation.diagnostics.finding import DOUBTFUL, OK, Finding
from kf_estimation.diagnostics.wording.delivery import ONE_CLOCK
from kf_estimation.localization import priors
from kf_estimation.localization.settings import SourceSettings

_LONGEST_LATENCY_S = 600.0
# A simulator counts from zero, and a computer's clock has been past 10^9 s since 2001.
_LONGEST_SIMULATION_NS, _LEAST_DATE_NS = 10**16, 10**18


def is_simulated(stamp_ns: int, receipt_ns: int) -> bool:
    """Whether a stamp looks like a simulator's, and its time of receipt like a date."""
    return stamp_ns < _LONGEST_SIMULATION_NS and receipt_ns > _LEAST_DATE_NS


def simulated_time(expected: bool = True) -> Finding:
    """A bag's sources are all on such a clock. Drivers that count from power-on look the same."""
    headline = "the stamps count from zero, as in simulated time, and the recorder's clock does not"
    if expected:
        return Finding("clock", headline, "replay follows the stamps", level=OK)
    advice = (
        "in a simulator, set use_sim_time: true; on a robot, make the drivers stamp by its clock"
    )
    return Finding("clock", headline, advice)


def stamps_apart(source: SourceSettings, delay_s: float) -> Finding:
    """`delay_s` is receipt minus stamp, with the source's stamp_offset applied."""
    advice, lines = ONE_CLOCK, list[str]()
    if abs(offset_s := source.stamp_offset + delay_s) < priors.MOST_STAMP_OFFSET_S:
        lines.append(f"{source.name}_stamp_offset: {offset_s:.2f}")
        advice += f", or set {lines[0]}"
    if abs(delay_s) > _LONGEST_LATENCY_S:
        side = "behind" if delay_s > 0.0 else "ahead of"
        headline = f"stamps are on another clock, {abs(delay_s):,.0f} s {side} receipt"
        return Finding("clock", headline, advice)
    if delay_s < 0.0:
        headline = f"stamps are {-delay_s:.2f} s ahead of receipt"
        return Finding("clock", headline, advice, lines=tuple(lines))
    advice = f"if that is latency, history_length must exceed it; if not, {advice}"
    return Finding("delay", f"stamps are {delay_s:.2f} s behind receipt", advice)


def late_positions(source: SourceSettings, other: str, late_s: float) -> Finding:
    """A source's positions follow what `other` shows."""
    headline = f"its positions are {late_s:.2f} s later than {other}"
    line = f"{source.name}_stamp_offset: {source.stamp_offset - late_s:.2f}"
    advice = "its driver may stamp them as they arrive"
    return Finding("late", headline, advice, lines=(line,), doubt=DOUBTFUL)


def early_speeds(positions: str, early_s: float) -> Finding:
    """The other way to read late positions, which nothing in the data rules out."""
    headline = (
        f"its speeds may instead come {early_s:.2f} s before the motion that {positions} shows"
    )
    advice = "they may be the command, as with open_loop"
    return Finding("late", headline, advice, doubt=DOUBTFUL)


def no_clock() -> Finding:
    """Simulated time has not begun."""
    advice = "publish /clock, or set use_sim_time: false"
    return Finding("timer", "the clock stands at zero", advice)


def coarse_clock(clock_hz: float, target_hz: float) -> Finding:
    """Simulated time ticks more slowly than the output should."""
    return Finding(
        "timer",
        f"/clock is coarse: it ticks at {clock_hz:.0f} Hz, which holds the output below "
        f"{target_hz:g} Hz",
        f"publish it faster, as with `ros2 bag play --clock {target_hz:g}`",
    )


def overruns(count: int, span_s: float, longest_gap_s: float) -> Finding:
    """The timer missed ticks."""
    return Finding(
        "timer",
        f"{count} overrun{'s' * (count > 1)} in {span_s:.0f} s, with gaps up to "
        f"{longest_gap_s * 1e3:.0f} ms",
        "lower prediction_frequency, or free some CPU",
    )
