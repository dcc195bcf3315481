"""The calibration's steps: record, seed, solve and judge."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from kf_estimation.errors import InputError
from kf_estimation.geometry.rotation import to_euler
from kf_estimation.localization.settings import Settings
from kf_estimation.offline.calibration.graph import Graph
from kf_estimation.offline.calibration.recording import Recorder
from kf_estimation.offline.calibration.results import Calibration, results
from kf_estimation.offline.calibration.rig import Rig, assemble
from kf_estimation.offline.calibration.seeding import seed
from kf_estimation.offline.calibration.series import Twists
from kf_estimation.offline.calibration.solution import solve
from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.replay.inputs import Inputs
from kf_estimation.offline.survey.drive import Drive, follow

MAX_LENGTH_S = 1800.0
_LEAST_LENGTH_S = 10.0
_ABSURD_GAIN = math.log(3.0)


def check_length(length_s: float) -> None:
    """Raise InputError for a drive that is too long."""
    if length_s > MAX_LENGTH_S + 1.0:
        raise InputError(
            f"a calibration takes {MAX_LENGTH_S:.0f} s at most, and a few minutes with turns are "
            "enough: choose them with --start and --duration"
        )


def calibrate(
    feed: Inputs, settings: Settings, progress: Callable[[], object] = lambda: None
) -> Calibration:
    """Raises InputError if the drive reveals nothing. `progress` is called after each round."""
    recorder = Recorder(settings, feed.static_transforms)
    recorder.take(feed.inputs())
    rig = assemble(recorder, settings)
    del recorder
    length_s = rig.span_s[1] - rig.span_s[0]
    check_length(length_s)
    if length_s < _LEAST_LENGTH_S:
        raise InputError(f"{rig.reference} covers only {length_s:.1f} s: record a minute or two")
    _check_pair(rig)

    def estimated(units: Collection[str]) -> Drive:
        sources = tuple(
            replace(source, mount=(*unit.given.position_m, *to_euler(unit.given.orientation)))
            for unit in map(rig.units.__getitem__, sorted(units))
            for source in unit.sources
        )
        others = {each.name for each in settings.sources} - {each.name for each in sources}
        inputs = (entry for entry in feed.inputs() if entry[0] not in others)
        return follow(replace(settings, sources=sources), feed.static_transforms, inputs)

    knots, controls = seed(rig, estimated)
    _check_pair(rig)
    graph = Graph(rig, knots, controls)
    sigmas = solve(graph, progress)
    _check_gains(graph, sigmas)
    found = results(graph, sigmas)
    if not any(value.revealed for source in found.sources.values() for value in source.values):
        raise InputError(
            "this drive reveals no mount, delay or size: drive figures of eight at a changing "
            f"speed, where the absolute sources are good{rig.absences}"
        )
    return found


def _check_gains(graph: Graph, sigmas: Array) -> None:
    """A fit that needs absurd wheels has explained some fault away, and none of it holds."""
    for each in graph.rig.of(Twists):
        for name in ("speed", "turn"):
            index = graph.own[each.unit][name]
            moved = graph.x[index] - graph.prior[index]
            if abs(moved) > _ABSURD_GAIN + 2.0 * sigmas[index]:
                raise InputError(
                    f"{each.unit} fits the other sources only if its {name}s are "
                    f"{math.exp(moved):.2g} times the true ones, which no wheel size explains. "
                    "`replay` names a wrong unit, or another fault of its driver"
                )


def _check_pair(rig: Rig) -> None:
    if len(rig.units) < 2:
        raise InputError(
            f"a calibration needs a second source beside {rig.reference}{rig.absences}"
        )
