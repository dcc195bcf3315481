"""What stands in for a section of robot_localization's navsat_transform_node."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from kf_estimation.localization.configuration.schema import is_topic_key
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.parameters.findings import NOTE, WARNING, Finding
from kf_estimation.parameters.sections import Section

_OWN_KEYS = frozenset(
    {
        "broadcast_cartesian_transform",
        "broadcast_utm_transform",
        "magnetic_declination_radians",
        "publish_filtered_gps",
        "use_local_cartesian",
        "use_odometry_yaw",
        "wait_for_datum",
        "zero_altitude",
    }
)
_OUTPUT = "odometry/gps"
_NO_FRAME = "no utm or local_enu frame is published here; convert with fromLL and toLL"
# What becomes of each switch that is on.
_SWITCHES = {
    "broadcast_cartesian_transform": (WARNING, _NO_FRAME),
    "broadcast_utm_transform": (WARNING, _NO_FRAME),
    "broadcast_cartesian_transform_as_parent_frame": (WARNING, _NO_FRAME),
    "broadcast_utm_transform_as_parent_frame": (WARNING, _NO_FRAME),
    "publish_filtered_gps": (NOTE, "needs no key, since gps/filtered is always published"),
    "use_local_cartesian": (NOTE, "needs no key, since the map is always a local plane"),
    "use_odometry_yaw": (NOTE, "needs no key, since the filter finds the heading itself"),
}


def is_navsat(section: Section) -> bool:
    """Whether a section configures navsat_transform_node, and no filter."""
    named = "navsat" in section.name.rpartition("/")[2] or not _OWN_KEYS.isdisjoint(section.values)
    return named and not any(map(is_topic_key, section.values))


def fused_twice(settings: Settings) -> Iterator[Finding]:
    """Warn of a filter that takes both the fixes and what navsat_transform_node makes of them."""
    receivers = [source.name for source in settings.sources if "datum" in source.shared_keys]
    for source in _fed_by_navsat(settings) if receivers else ():
        text = (
            f"{source.topic} is navsat_transform_node's output, so the fixes of {receivers[0]} are "
            f"fused twice; remove {source.name}, and do not start that node"
        )
        yield Finding(WARNING, source.name, text)


def equivalent_keys(section: Section, filters: Sequence[Settings]) -> Iterator[Finding]:
    """Give the keys that do the section's work, for the filter that it feeds."""

    def finding(text: str, level: str = NOTE) -> Finding:
        return Finding(level, section.label, text, section.where)

    fed = next((each for each in filters if _fed_by_navsat(each)), None)
    sources = fed.sources if fed else ()
    replaced = ", ".join(source.name for source in _fed_by_navsat(fed)) if fed else ""
    yield finding(
        "navsat_transform_node's section. To do without that node, remove "
        f"{replaced or 'the source that reads ' + _OUTPUT} from the map's filter, and give it:"
    )
    yield finding("  gnss0: gps/fix  # or the topic that your launch file remaps this to")

    values = section.values
    turn_rad = 0.0
    for key in ("magnetic_declination_radians", "yaw_offset"):
        if math.isnan(angle_rad := _number(values.get(key, 0.0))):
            yield finding(f"its {key} is not a number, and is left out of these keys", WARNING)
        else:
            turn_rad += angle_rad
    if turn_rad:
        imu = next((source.name for source in sources if source.prefix == "imu"), "imu0")
        yield finding(
            f"  {imu}_yaw_offset: {math.remainder(-turn_rad, math.tau):.7f}  # minus the sum of "
            f"declination and yaw_offset; used where {imu}_config selects yaw"
        )
    given = values.get("datum")
    datum = [_number(value) for value in given] if isinstance(given, list) else []
    if values.get("wait_for_datum") is not True:  # without which that node ignores its datum
        yield finding("  # no datum: the origin is the first fix, with x east and y north")
    elif len(datum) != 3 or any(map(math.isnan, datum)):
        yield finding("  datum: [latitude, longitude, altitude]  # there is no datum service")
    else:
        latitude, longitude, heading_rad = datum
        yield finding(f"  datum: [{latitude}, {longitude}, 0.0]  # the third is the altitude here")
        if abs(map_rad := math.remainder(heading_rad + turn_rad, math.tau)) > 1e-6:
            text = (
                f"its map's x axis is {map_rad:.4f} rad anticlockwise from east, and that of gnss0 "
                "points east: turn saved maps and poses by that angle"
            )
            yield finding(text, WARNING)
    for key, (level, text) in _SWITCHES.items():
        if values.get(key) is True:
            yield finding(f"{key}: {text}", level)
    if values.get("zero_altitude") is True:
        if fed and fed.two_d_mode:
            yield finding("zero_altitude: needs no key, since two_d_mode leaves the altitude out")
        else:
            text = (
                "zero_altitude: gnss0 fuses the altitude, so z will not stay 0 unless the filter "
                "has two_d_mode: true"
            )
            yield finding(text, WARNING)


def _fed_by_navsat(settings: Settings) -> list[SourceSettings]:
    return [source for source in settings.sources if f"/{source.topic}".endswith(f"/{_OUTPUT}")]


def _number(value: object) -> float:
    """Return a value as a number, even if it is quoted, or else NaN."""
    try:
        number = float(str(value))
    except ValueError:
        return math.nan
    return number if abs(number) < 1e9 else math.nan
