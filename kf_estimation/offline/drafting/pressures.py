"""Choose the barometers and depth gauges, and what they are in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kf_estimation.messages.raw import PRESSURE_TYPE
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import Array, Stream

_NO_HEIGHT = r"diff\w*|dynamic|airspeed|pitot|internal|hull|enclosure|tank|tire|tyre"
_SUBMERGED = r"depth|water|bar(02|30|100)|ms5837|keller"
_WATER_SHARE = 0.02  # a change of the pressure in 1 s that takes 0.2 m of water, or 170 m of air
_HIGHEST_AIR_PA = 120_000.0


def shows_a_dive(stream: Stream) -> bool:
    """Whether it is a pressure that is too high for air, or changes too fast."""
    if stream.topic.type != PRESSURE_TYPE or stream.is_named(_NO_HEIGHT):
        return False
    values, later = _values(stream), np.searchsorted(stream.time_s, stream.time_s + 1.0)
    ratios = values[np.minimum(later, len(values) - 1)] / np.where(values > 0.0, values, np.nan)
    return bool(np.mean((values > _HIGHEST_AIR_PA) | (np.abs(ratios - 1.0) > _WATER_SHARE)) > 0.05)


def add(sheet: Sheet, streams: Sequence[Stream], robot: Robot, planar: bool) -> None:
    """Write each source. Beside one in water, a barometer is inside the hull."""
    found = [stream for stream in streams if stream.topic.type == PRESSURE_TYPE]
    wet = [each.name for each in found if shows_a_dive(each) or each.is_named(_SUBMERGED)]
    for stream in found:
        if stream.is_named(_NO_HEIGHT):
            sheet.left_out[stream.name] = "its name says that it is not the pressure outside"
        elif planar:
            sheet.left_out[stream.name] = "it measures the height, which two_d_mode holds fixed"
        elif wet and stream.name not in wet:
            sheet.left_out[stream.name] = f"it seems to be in air, while {wet[0]} is in water"
        else:
            name = sheet.next_name("pressure")
            mount = robot.mount(sheet, name, stream.messages[-1].frame)
            values: dict[str, object] = {name: stream.name}
            if wet:
                values[f"{name}_medium"] = "sea_water"
                sheet.assumed.append(
                    f"{stream.name} is in the sea. In a lake or a pool, set {name}_medium: "
                    "fresh_water."
                )
            why = f"A {'depth gauge' if wet else 'barometer'} at {stream.rate_hz:.1f} Hz."
            sheet.add(why + mount.why, values | mount.values)


def _values(stream: Stream) -> Array:
    return stream.column(lambda m: (m.pressure_pa,))[:, 0]
