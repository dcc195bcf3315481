"""What a replay does about another filter's output in the bag."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Transform
from kf_estimation.offline.bags import Bag, Topic
from kf_estimation.offline.comparison.compare import Comparison, Ours, compare
from kf_estimation.offline.comparison.readings import Readings
from kf_estimation.offline.comparison.recorded import MOST_ROWS, Recorded, candidates
from kf_estimation.offline.drafting.streams import FILTERED_WORDS, has_word
from kf_estimation.offline.evaluation.truth import Truth
from kf_estimation.offline.files.spool import Spool
from kf_estimation.offline.replay.feed import Input
from kf_estimation.offline.report.overall import in_another_frame
from kf_estimation.offline.report.roles import is_absolute
from kf_estimation.offline.report.run import Run
from kf_estimation.offline.sensing import Sensors


def mention(bag: Bag, fused: Iterable[Topic], truth: str) -> list[str]:
    """Return a note if some topic is named as a filter's output is."""
    used = {topic.name for topic in fused} | {"/" + truth.strip("/")}
    names = [each.name for each in candidates(bag) if each.name not in used]
    # navsat_transform's output is a receiver's, and no filter's.
    names = [name for name in names if has_word(name, FILTERED_WORDS) and not name.endswith("/gps")]
    return [
        f"{name} looks like another filter's output: --compare {name} puts it beside this one"
        for name in names[:3]
    ]


class OtherFilter:
    """Gathers the readings that both filters are judged by."""

    def __init__(
        self, recorded: Recorded, settings: Settings, static_transforms: Iterable[Transform]
    ) -> None:
        self._recorded, self._sensors = recorded, Sensors(settings, static_transforms)
        absolute = [each.name for each in settings.sources if is_absolute(each, settings)]
        self._readings = Readings(self._sensors, absolute)

    def watch(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Pass the inputs on."""
        return self._readings.watch(inputs)

    def compared(self, run: Run, in_odom: Spool, truth: Truth | None) -> Comparison:
        """Compare, once the run is over. `in_odom` holds its poses there, if it has any."""
        rows, local = run.rows.thinned(MOST_ROWS), None
        if len(in_odom):
            local, poses = rows.copy(), in_odom.thinned(MOST_ROWS)
            local["position_m"], local["orientation"] = poses["position_m"], poses["orientation"]
        frames = self._sensors.frames
        ours = Ours(run.settings, rows, local, run.motion.values(), self._readings, frames)
        found = compare(ours, self._recorded, truth, truth is not None and in_another_frame(run))
        for name, source in run.summary["sources"].items():
            if source["topic"] == self._recorded.topic:
                found.summary["notes"].append(f"it is also fused here, as {name}")
        return found
