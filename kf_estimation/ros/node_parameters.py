"""A filter node's ROS parameters: declared from the schema, and checked like any file."""

from __future__ import annotations

import array
from collections.abc import Iterator, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings, describe, explain_files
from kf_estimation.localization.configuration.schema import is_topic_key, suffixes_of
from kf_estimation.localization.settings import Settings
from kf_estimation.parameters.declare import parameters_of
from kf_estimation.parameters.findings import WARNING, Finding
from kf_estimation.parameters.sections import merge, read_sections
from kf_estimation.ros.log import Log
from kf_estimation.ros.process import parameter_files
from kf_estimation.ros.rclpy_private import parameter_overrides

_RCLPY_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class NodeParameters:
    """Knows which values the user gave, since the checks treat those differently from defaults."""

    def __init__(self, node: Any) -> None:
        self.locked = False
        self._node = node
        self._given: dict[str, object] = {
            key: [] if value is None else value
            for key, value in parameter_overrides(node).items()
            if not key.startswith(_RCLPY_OWN)
        }
        self._repeats = self._take_later_values()
        self._said: set[str] = set()
        values = dict(_values(self.settings())) | self._given
        declarations = [
            (key, list(value) if isinstance(value, tuple) else value, _descriptor(key))
            for key, value in values.items()
            if value is not None and not node.has_parameter(key)
        ]
        node.declare_parameters("", declarations)
        node.add_on_set_parameters_callback(self._on_set)

    def settings(self) -> Settings:
        """Check the present values, and log what is new to say of them. Raises InputError."""
        try:
            settings, findings = build_settings(self._given)
        except InputError as error:
            name = self._node.get_fully_qualified_name()
            reasons = [str(error)]
            if not any(map(is_topic_key, self._given)):
                files = parameter_files()
                found = [finding.message for finding in explain_files(files, name)]
                hint = [] if files else ["pass a file with --ros-args --params-file FILE"]
                reasons = found or reasons + hint
            raise InputError(f"{name}: " + "\n".join(reasons)) from None
        for finding in self._repeats + findings:
            if finding.message in self._said:
                continue
            self._said.add(finding.message)
            if finding.level == WARNING:
                Log(self._node).warning(finding.message)
            else:
                Log(self._node).info(finding.message)
        return settings

    def _take_later_values(self) -> list[Finding]:
        """Of a key that a file repeats, ROS keeps an integer over a later float: undo that."""
        section = merge(read_sections(parameter_files())[0], self._node.get_fully_qualified_name())
        for key, earlier, _ in section.repeats:
            given = self._given.get(key)
            if (list(given) if isinstance(given, array.array) else given) == earlier:
                self._given[key] = section.values[key]
        return [repeat.warning for repeat in section.repeats]

    def _on_set(self, parameters: Sequence[Any]) -> Any:
        changes = {p.name: p.value for p in parameters if not p.name.startswith(_RCLPY_OWN)}
        if changes and self.locked:
            reason = "parameters are read when the node is configured: clean it up, or restart it"
            return SetParametersResult(successful=False, reason=reason)
        merged = self._given | changes
        self._given = {key: value for key, value in merged.items() if value is not None}
        return SetParametersResult(successful=True)


def _descriptor(key: str) -> Any:
    # Dynamic, so that 30 is as good as 30.0.
    return ParameterDescriptor(description=describe(key), dynamic_typing=True)


def _values(settings: Settings) -> Iterator[tuple[str, object]]:
    for key in parameters_of(Settings):
        yield key, getattr(settings, key)
    for source in settings.sources:
        for suffix in suffixes_of(source.prefix):
            yield f"{source.name}_{suffix}", getattr(source, suffix)
