"""Survey a bag, and write the parameter file with its places and a picture of them."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from kf_estimation.errors import InputError, printable
from kf_estimation.geometry.rotation import Components
from kf_estimation.localization.configuration import dump_parameters
from kf_estimation.localization.frames import TransformTree
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.settings import PlaceSettings, Settings
from kf_estimation.messages.types import Message
from kf_estimation.offline.bags import Bag
from kf_estimation.offline.files import atomic, parameter_file
from kf_estimation.offline.files.sealed import Seal
from kf_estimation.offline.replay.feed import TRANSFORM, Feed, Input
from kf_estimation.offline.replay.setup import Setup
from kf_estimation.offline.survey import account, drive, readings
from kf_estimation.offline.survey.fit import Survey, fit
from kf_estimation.offline.survey.readings import Place

MAX_LENGTH_S, MAX_MESSAGES = 4 * 3600.0, 2_000_000
_GROUPS = ("anchors", "landmarks")


def write_surveyed(
    bag: Path,
    parameters: Sequence[Path],
    out: Path,
    warn: Callable[[str], object],
    *,
    node: str | None = None,
    heights_m: Mapping[str, float] | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
) -> str:
    """Return the account. `heights_m` is by name, with "" for all the rest."""
    settings, findings, values, section = setup = Setup.read(parameters, node)
    drawing, inputs = out.with_name(f"{out.stem}.survey.svg"), [bag, *parameters]
    parameter_file.check_target(out, inputs)
    atomic.protect_inputs([drawing], inputs)
    seal = Seal(drawing.with_name(f".{drawing.name}.sha256"), _is_picture)
    seal.protect([drawing.name])
    with Bag(bag) as recording:
        feed = Feed(recording, settings, setup.namespace, start_s, duration_s)
        for finding in (finding for finding in findings if finding.key not in _GROUPS):
            warn(str(finding))
        survey, unheard, rare = surveyed(feed, settings, heights_m or {})
        for text in recording.warnings:
            warn(f"warning: {text}")
    said = "\n".join(map(printable, account.lines(survey, unheard, rare))) + "\n"
    text = dump_parameters({**values, **_changes(survey, settings)}, section)
    picture = account.picture(survey)
    parameter_file.write(out, "survey", textwrap.indent(said, "# ") + text)
    with seal.staged([drawing.name]) as stage:
        (stage / drawing.name).write_bytes(picture.encode())
    return f"{said}wrote {out} and {drawing}"


def surveyed(
    feed: Feed, settings: Settings, heights_m: Mapping[str, float]
) -> tuple[Survey, list[Place], list[Place]]:
    """Return the survey, the listed places that were not heard, and the ids heard too seldom."""
    beacons = tuple(each for each in settings.sources if isinstance(each, PlaceSettings))
    if not beacons:
        raise InputError("there is nothing to survey: give a topic to range0, tdoa0 or landmark0")
    if feed.length_s > MAX_LENGTH_S:
        raise InputError(
            f"a survey takes {MAX_LENGTH_S:.0f} s at most: choose them with --duration"
        )
    others = tuple(each for each in settings.sources if not set(each.shared_keys) & set(_GROUPS))
    fused, heard = {each.name for each in others}, {each.name for each in beacons}
    frames, messages = TransformTree(), list[tuple[str, Message]]()
    for transform in feed.static_transforms:
        frames.add(transform, static=True)

    def motion() -> Iterator[Input]:
        for entry in feed.inputs():
            source, item, _ = entry
            if source == TRANSFORM:
                frames.add(item, static=False)
            if source in heard and not isinstance(item, Refusal):
                messages.append((source, item))
                if len(messages) > MAX_MESSAGES:
                    raise InputError(f"a survey takes {MAX_MESSAGES} readings: use --duration")
            elif source in fused or source not in feed.topics:
                yield entry

    path = drive.follow(replace(settings, sources=others), feed.static_transforms, motion())
    # An earlier survey's doubt is no part of this one's noise.
    beacons = tuple(replace(each, place_sigma=0.0) for each in beacons)
    read = readings.gather(replace(settings, sources=beacons), frames, messages, path)
    known: dict[Place, Components] = {
        Place(group, name): place
        for group in _GROUPS
        for name, place in getattr(settings, group).items()
    }
    for place in (each for each in read.places if each.group == "anchors" and each not in known):
        if in_tf := frames.lookup(settings.world_id, place.name):
            known[place] = in_tf.position_m
    if strange := heights_m.keys() - {"", *(place.name for place in read.places)}:
        raise InputError(f"--height names '{min(strange)}', which is not heard in this bag")
    heights = {
        place: height_m
        for place in read.places
        if (height_m := heights_m.get(place.name, None if place in known else heights_m.get("")))
        is not None
    }
    unheard = sorted(known.keys() - {*read.places, *read.rare})
    survey = fit(settings, path, read, known, heights)
    if known and not (survey.holders or survey.tied or settings.initial_pose):
        raise InputError(
            "this drive reveals none of the listed places, so the new ones cannot be put in their "
            "frame: drive around two of them too, give initial_pose, or remove them"
        )
    return survey, unheard, read.rare


def _changes(survey: Survey, settings: Settings) -> dict[str, object]:
    changes: dict[str, object] = {
        key: round(value, 4) for key, (value, _) in survey.calibration.items()
    }
    fresh = {place: found for place, found in survey.found.items() if not found.held}
    for (group, name), found in fresh.items():
        orientation = getattr(settings, group).get(name, ())[3:]
        changes[f"{group}.{name}"] = [*found.position_m.round(3).tolist(), *orientation]
    for source in settings.sources:
        if isinstance(source, PlaceSettings) and any(p.group in source.shared_keys for p in fresh):
            changes[f"{source.name}_place_sigma"] = round(survey.shape_sigma_m, 3)
    if settings.initial_pose is not None and survey.holders and not survey.tied:
        *_, roll, pitch, yaw = settings.initial_pose
        pose = (*survey.path_m[0], roll, pitch, math.remainder(yaw + survey.turn_rad, math.tau))
        changes["initial_pose"] = [round(float(value), 3) for value in pose]
    return changes


def _is_picture(path: Path) -> bool:
    with path.open("rb") as file:
        return f"<dc:title>{account.PICTURE_MARK}</dc:title>".encode() in file.read(2000)
