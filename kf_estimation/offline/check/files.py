"""Find the mistakes in parameter files. Without a bag, this needs none of the offline extra."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration.load import examine_section, locate
from kf_estimation.localization.configuration.navsat import equivalent_keys, is_navsat
from kf_estimation.localization.configuration.selection import (
    DEFAULT_NODES,
    filter_names,
    resembles_filter,
    select,
)
from kf_estimation.localization.settings import Settings
from kf_estimation.parameters.findings import ERROR, NOTE, WARNING, Finding
from kf_estimation.parameters.sections import Section, lost_overrides, merge, read_sections
from kf_estimation.parameters.slips import unexpanded

_MOST_FILTERS = 32
_LEVELS = (NOTE, WARNING, ERROR)  # by the level of a diagnostics finding


def check_files(
    files: Sequence[Path], node: str | None = None, bag: Path | None = None
) -> tuple[list[Finding], list[str]]:
    """Return the findings, and the labels of the sections that were checked."""
    sections, findings = read_sections(files)
    names = filter_names(sections)
    if node is None and len(names) > _MOST_FILTERS:
        raise InputError(f"over {_MOST_FILTERS} filters are configured: choose one with --node")
    navsat = [section for section in sections if is_navsat(section)]
    if node is None and len(navsat) == len(sections) > 0:
        findings += [finding for section in navsat for finding in equivalent_keys(section, [])]
        findings.append(Finding(WARNING, "", "no section configures a filter"))
        return findings, [section.label for section in navsat]
    if node is None and names:
        filters = [merge(sections, name) for name in names]
        findings += [warning for section in filters if (warning := _name_warning(section))]
    else:
        filters = [select(sections, node)[0]]
    findings += [
        _other_section(section, names)
        for section in sections
        if not (is_navsat(section) or any(section.applies_to(each.name) for each in filters))
    ]
    runnable = []
    for section in filters:
        settings, found = examine_section(section)
        findings += [*found, *lost_overrides(sections, section)]
        if not any(finding.level == ERROR for finding in found):
            runnable.append((section, settings))
    for section in navsat:
        findings += equivalent_keys(section, [settings for _, settings in runnable])
    if bag is not None:
        findings += _against_bag(bag, runnable)

    # A wildcard's keys are found once for each filter that they reach.
    return list(dict.fromkeys(findings)), [section.label for section in filters]


def _name_warning(section: Section) -> Finding | None:
    name = section.name.rpartition("/")[2]
    if name in (*DEFAULT_NODES, "*", "**"):
        return None
    text = (
        f"matches no node unless one is launched with the name {name}: the default names are "
        f"{' and '.join(DEFAULT_NODES)}, and /** matches any"
    )
    return Finding(WARNING, section.label, unexpanded(section.name) or text, section.where)


def _other_section(section: Section, filters: Sequence[str]) -> Finding:
    if section.name in filters:
        level, text = NOTE, "another filter's section, not checked"
    elif resembles_filter(section):
        level, text = WARNING, "looks like a filter's section, but matches no node with a sensor"
    else:
        level, text = NOTE, "another node's section, not checked"
    return Finding(level, section.label, text, section.where)


def _against_bag(path: Path, filters: Sequence[tuple[Section, Settings]]) -> list[Finding]:
    # Imported here, so that a robot without the offline tools can still check its files.
    from kf_estimation.offline.bags import Bag
    from kf_estimation.offline.check.bag import check_bag

    findings: list[Finding] = []
    try:
        with Bag(path) as bag:
            for section, settings in filters:
                namespace = "" if "*" in section.name else section.name.rpartition("/")[0]
                simulated = section.values.get("use_sim_time") is True
                found = [
                    Finding(_LEVELS[finding.level], key, finding.text)
                    for key, finding in check_bag(bag, settings, namespace, simulated)
                ]
                findings += locate(found, section)
            findings += [Finding(WARNING, "", text) for text in bag.warnings]
    except InputError as error:
        findings.append(Finding(ERROR, "", str(error)))
    return findings
