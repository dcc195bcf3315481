"""Builds Settings from flat keys, accounting for every key."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from kf_estimation.localization.configuration import schema
from kf_estimation.localization.configuration.compatibility import belongs_to_rclpy, why_unused
from kf_estimation.localization.configuration.consistency import reconcile
from kf_estimation.localization.configuration.tolerance import is_theirs, tolerate
from kf_estimation.localization.sensors import BUILT_IN, SENSORS, installed
from kf_estimation.localization.sensors.plug_ins import describe_error
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.parameters import slips
from kf_estimation.parameters.findings import ERROR, NOTE, WARNING, Finding
from kf_estimation.parameters.values import convert

MAX_SOURCES = 256
_MOST_SUGGESTIONS = 30  # each costs milliseconds
_WORD = r"([A-Za-z_]|\{(node|ns|namespace)\})(\w|\{node\})*"  # ROS fills in the braces
_TOPIC = re.compile(rf"~|(~?/)?{_WORD}(/{_WORD})*", re.ASCII)


def examine(values: Mapping[str, object]) -> tuple[Settings, list[Finding]]:
    """Return the settings and all findings. The settings are unfit for use if one is an error."""
    values, mended = tolerate(values)
    findings = installed().findings + mended
    general: dict[str, Any] = {group: {} for group in schema.PLACES}
    by_source: dict[schema.SourceKey, dict[str, Any]] = {}
    unknown = []
    for key, value in values.items():
        if belongs_to_rclpy(key):
            continue
        entry = schema.lookup(key)
        if entry is None:
            if why := why_unused(key):
                findings.append(Finding(NOTE, key, f"not needed. {why}"))
            else:
                unknown.append(key)
            continue
        slip = slips.unexpanded(value) or slips.in_degrees(key, entry, value)
        try:
            converted = convert(entry, value)
        except ValueError as error:
            findings.append(Finding(ERROR, key, f"{error}. {slip}" if slip else str(error)))
            continue
        if slip := slip or slips.unexpanded(key):
            findings.append(Finding(WARNING, key, slip))
        if parts := schema.split_key(key):
            fields = by_source.setdefault(parts._replace(suffix=""), {})
            if parts.suffix in fields:
                text = f"another name for {parts.source}_{parts.suffix}; the later one is used"
                findings.append(Finding(WARNING, key, text))
            # A gate at infinity, or at the largest double, is no gate, and cannot be squared.
            if not (isinstance(converted, float) and math.isinf(converted * converted)):
                fields[parts.suffix] = converted
        elif entry in schema.PLACES.values():
            group, _, name = key.partition(".")
            general[group][name] = converted
        elif entry is not schema.USE_SIM_TIME:
            general[key] = converted

    sources = _sources(by_source, values, findings)
    names = [source.name for source in sources[:8]]
    guesses = {key: schema.nearest_key(key, names) for key in unknown[:_MOST_SUGGESTIONS]}
    for key in unknown:
        hint = f"; the nearest valid key is {guesses[key]}" if key in guesses else ""
        findings.append(Finding(WARNING, key, f"unknown key, which has no effect{hint}"))
    if not sources and not any(f.level == ERROR and schema.is_topic_key(f.key) for f in findings):
        findings.append(Finding(ERROR, "", _no_sensor(guesses, findings)))
    settings, more = reconcile(Settings(sources=tuple(sources), **general), values)
    for source in sources:
        more += source.key_findings(settings) if source.prefix in BUILT_IN else []
    return settings, findings + more


def _no_sensor(guesses: Mapping[str, str], findings: list[Finding]) -> str:
    keys = ", ".join(f"{prefix}0" for prefix in SENSORS)
    text = f"no sensor is configured: give a topic to at least one of {keys}"
    if unusable := installed().findings:
        text += f". Note that {'; '.join(finding.text for finding in unusable)}"
    for key, guess in guesses.items():
        if schema.is_topic_key(guess):
            return f"{text}. Is {key} meant to be {guess}?"
    for finding in findings:
        if schema.split_key(finding.key):
            return f"{text}. See {finding.key}: {finding.text}"
    return text


def _sources(
    by_source: Mapping[schema.SourceKey, dict[str, Any]],
    values: Mapping[str, object],
    findings: list[Finding],
) -> list[SourceSettings]:
    if len(by_source) > MAX_SOURCES:
        findings.append(Finding(ERROR, "", f"more than {MAX_SOURCES} sources"))
    order = list(SENSORS)
    sources = []
    # A fixed order, so that results do not depend on how the file is laid out.
    for parts in sorted(by_source, key=lambda p: (order.index(p.prefix), p.number))[:MAX_SOURCES]:
        name, fields = parts.source, by_source[parts]
        topic = fields.pop("", None)
        if topic is None:
            if name not in values:
                text = f"has no effect, because no key {name} names a topic"
                findings += [Finding(WARNING, f"{name}_{suffix}", text) for suffix in fields]
        elif not topic:
            findings.append(Finding(NOTE, name, "the topic is empty, so this source is off"))
        elif not any(fields.get("config", [True])):
            text = f"selects nothing, so {name} is off; remove the key to fuse what makes sense"
            findings.append(Finding(WARNING, f"{name}_config", text))
        elif len(topic) > 255 or not _TOPIC.fullmatch(topic):
            text = f"{topic[:80]!r} is not a valid topic name"
            # robot_localization subscribes to no source after a gap.
            if is_theirs(name) and schema.first_gap(parts, values):
                findings.append(Finding(WARNING, name, f"{text}, so {name} is off"))
            else:
                findings.append(Finding(ERROR, name, text))
        else:
            try:
                sources.append(schema.source_type(parts.prefix)(name=name, topic=topic, **fields))
            except Exception as error:  # a plug-in's own checks
                text = f"is off, because its plug-in raised {describe_error(error)}"
                findings.append(Finding(WARNING, name, text))
                continue
            if gap := schema.first_gap(parts, values):
                text = (
                    f"there is no {gap}. {name} is fused all the same, though robot_localization "
                    f"would ignore it; rename it to {gap} if that is meant"
                )
                findings.append(Finding(WARNING, name, text))
    return sources
