"""Sources and anchors that disagree with the estimate, or with their stated noise."""

from __future__ import annotations

from collections.abc import Sequence

from kf_estimation.diagnostics.finding import (
    DOUBTFUL,
    ERROR,
    OK,
    UNFIT,
    Finding,
    during,
    listing,
    numbers,
    setting,
    share,
)
from kf_estimation.localization.settings import SourceSettings


def noise_too_small(ratio: float, *, scatter: bool = False) -> Finding:
    """`ratio` is that of the innovations, or else of the scatter between readings."""
    what = "the scatter of its readings is" if scatter else "its innovations are"
    return Finding(
        "noise_too_small",
        f"the stated noise is far too small: {what} about {ratio:.1f} times as large",
        "correct the driver's covariance or the source's noise parameters, which "
        "`kf_estimation tune` fits; outliers, a wrong mount or a wrong unit look the same",
    )


def beyond_noise(ratio: float) -> Finding:
    """`ratio` is that of the scatter between readings to an ordinary sensor's."""
    return Finding(
        "beyond_noise",
        f"its readings scatter {ratio:.0f} times as much as an ordinary sensor's",
        "that is a fault and no noise level: check its unit, its stamps and its mounting",
        doubt=DOUBTFUL,
    )


def noise_too_large(ratio: float) -> Finding:
    """`ratio` is that of the innovations to what the stated noise predicts."""
    return Finding(
        "noise_too_large",
        f"the stated noise is far too large: its innovations are about {ratio:.2f} of it",
        "lower it, or let `kf_estimation tune` fit it",
    )


def model_too_tight() -> Finding:
    """A motion sensor's readings change faster than the given process noise allows."""
    return Finding(
        "process_noise",
        "its readings change faster than process_noise_covariance allows, so the estimate lags",
        "raise that key's rates and accelerations, or leave it out to have them learned",
    )


def outliers(count: int, total: int, rejected: int, down_weighted: int) -> Finding:
    """Single messages lay far off, and the filter guarded against them."""
    advice = f"in all, {rejected:,} were rejected and {down_weighted:,} down-weighted"
    return Finding("outliers", f"{share(count, total)} were scattered outliers", advice)


def jumps(count: int, total: int) -> Finding:
    """Single messages lay far off, and were believed."""
    advice = "sharp manoeuvres do this; if they are glitches, set a rejection threshold"
    return Finding("jumps", f"{share(count, total)} jumped, and were fused", advice, OK)


def gate_too_tight(name: str, count: int, total: int) -> Finding:
    """A gate rejects good data."""
    return Finding(
        "gate",
        f"{share(count, total)} were rejected, though many did not lie far from the estimate",
        f"its gate is too tight, so try {name}_rejection_probability: 0.999 in its place",
        lines=(f"{name}_rejection_probability: 0.999",),
        doubt=DOUBTFUL,
    )


def disagreed(source: SourceSettings, spans_s: Sequence[tuple[float, float]]) -> Finding:
    """A whole source lay far off for a while."""
    advice = "look at its readings then"
    if source.wheeled:
        advice = "wheel slip does this, and so does being carried"
    elif source.beacon:
        advice = "reflections and blocked signals do this"
    return Finding(
        "disagreed", f"it disagreed with the estimate {during(spans_s)}", advice, doubt=DOUBTFUL
    )


def anchor_bias(
    anchor: str,
    bias_m: float,
    rivals: Sequence[str] = (),
    moved_m: float = 0.0,
    noun: str = "anchor",
) -> Finding:
    """`rivals` would explain the residuals as well. `moved_m` is given if a shift fits better."""
    doubt = f"; a fault in {listing(rivals)} would look much the same" if rivals else ""
    what = f"reads {'long' if bias_m > 0 else 'short'}, by about {abs(bias_m):.2f} m"
    own = "its antenna delay" if noun == "anchor" else "its size"
    return Finding(
        "anchor_bias",
        f"{noun} {anchor} "
        + (f"seems to be about {moved_m:.2f} m from its listed place" if moved_m else what),
        f"check its surveyed position, {own} and its line of sight. `kf_estimation survey` tells "
        f"from one drive whether it has moved{doubt}",
        doubt=DOUBTFUL,
    )


def anchor_spell(
    anchor: str, residual_m: float, spans_s: Sequence[tuple[float, float]], noun: str = "anchor"
) -> Finding:
    """An anchor read long or short for a while."""
    if noun != "anchor":
        text = f"{noun} {anchor} disagreed with the estimate {during(spans_s)}"
        return Finding("disagreed", text, "check its id, and its place with `kf_estimation survey`")
    if residual_m > 0:
        return Finding(
            "blocked",
            f"anchor {anchor} seems blocked {during(spans_s)}, when it read about "
            f"{residual_m:.2f} m long",
            "signals that go round an obstacle read long, so clear its line of sight",
        )
    return Finding(
        "disagreed",
        f"anchor {anchor} read about {-residual_m:.2f} m short {during(spans_s)}",
        "no obstacle shortens a range, so check whether the anchor moved",
    )


def anchors_beyond_reach(apart_m: float, ranges_m: float) -> Finding:
    """Two anchors are further apart than their ranges add up to, which no place allows."""
    return Finding(
        "unit",
        f"two anchors are {apart_m:,.0f} m apart, but their ranges add up to {ranges_m:.3g} m",
        "positions are in metres, so divide millimetres by 1000 and centimetres by 100",
        ERROR,
        doubt=UNFIT,
    )


def ranges_beyond_anchors(name: str, range_m: float, span_m: float) -> Finding:
    """Every range dwarfs the anchors' layout."""
    unit = 0.001 if range_m > 200 * span_m else 0.01
    return Finding(
        "unit",
        f"its ranges are about {range_m:,.0f}, where the anchors span {span_m:.3g} m",
        f"they seem to be in {'milli' if unit == 0.001 else 'centi'}metres",
        ERROR,
        (f"{name}_unit: {unit}",),
        UNFIT,
    )


def far_from_datum(distance_m: float) -> Finding:
    """The fixes are nowhere near the world's origin."""
    advice = "datum is latitude, then longitude, in signed decimal degrees"
    return Finding(
        "datum", f"its fixes are {distance_m / 1e3:,.0f} km from the datum", advice, doubt=UNFIT
    )


def anchors_disagree(names: Sequence[str], total: int, noun: str = "anchor") -> Finding:
    """Too many anchors are off to blame any one."""
    return Finding(
        "anchors",
        f"{len(names)} of {total} {noun}s ({listing(names, 8)}) disagree with the estimate",
        "check their places with `kf_estimation survey`, the unit and the noise, "
        "or give a pose on set_pose",
    )


def learned(
    key: str,
    value: float | Sequence[float],
    sigma: float | Sequence[float],
    start: float | Sequence[float],
) -> Finding:
    """The data revealed that a calibration value is not what its parameter says."""
    return Finding(
        "calibration",
        f"{key} was learned to be {numbers(value, 3)} ± {numbers(sigma, 2)}, not {numbers(start)}",
        "the filter corrects for it; set the parameter to start from this value",
        OK,
        (setting(key, value),),
    )
