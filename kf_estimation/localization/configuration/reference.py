"""Prints the parameter reference, docs/parameters.md, from the schema."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator, Sequence

from kf_estimation.localization.configuration import schema
from kf_estimation.localization.configuration.build import MAX_SOURCES
from kf_estimation.localization.configuration.compatibility import UNUSED
from kf_estimation.localization.sensors import BUILT_IN, SENSORS, installed
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.parameters import yaml_file
from kf_estimation.parameters.declare import parameters_of
from kf_estimation.parameters.table import table

_INTRODUCTION = f"""\
# Parameters

This page is generated from the schema. To regenerate it:
`python -m kf_estimation.parameters.reference > docs/parameters.md`

It lists the built-in kinds of sensor. With `--plug-ins` that command adds the installed ones.

Parameters are read once, at start. A source needs only its topic; [setup.md](setup.md) says which
other keys matter first. `kf_estimation check FILE` finds mistakes.

| What is wrong | Result |
|---|---|
| A wrong type; no sensor | error: exit status 2 |
| A wrong length or range | error, but for [robot_localization's keys](#what-is-tolerated) |
| A tab in the indentation | error with the line |
| A duplicate key | warning; the later value is used |
| A plug-in that cannot be used | warning; the other sources go on |
| An unknown key, a gap in numbering, a gate that rejects good data | warning |
| What ROS's own parser refuses: `[0.05, 0, 0]`, a YAML alias, a legacy encoding | error in \
`check`; the offline tools read the file and warn |

Files may be UTF-8 or UTF-16, with any line ends. The limits are {yaml_file.MAX_BYTES >> 20} MiB, \
{yaml_file.MAX_DEPTH} levels of nesting and {MAX_SOURCES} sources.
"""
_TOLERATED = """
## What is tolerated

robot_localization starts with these faults in its own keys, so they are warnings here. Each warning
says what was done.

| Fault | What is done |
|---|---|
| A source's `_config` is short, or long | It is filled with `false`, or cut to 15 |
| A covariance or `initial_state` has a wrong length, or holds NaN | The key is ignored |
| A covariance has a negative variance | Its diagonal is used, without the signs |
| `control_config` or a list of limits has a wrong length | Control is off |
| A list of gains has a wrong length | Every gain is 1 |
| A number is negative, and cannot be | Its magnitude is used |
| A number is too large | The upper limit is used |
| A number is too small or NaN; a frame's name is empty | The default is used |
| A wrong type where it does not look: control keys without `use_control`, a source with no topic \
or after a gap in the numbering, `alpha`, `beta`, `kappa` | The key is ignored |"""


def reference(plug_ins: bool = False) -> str:
    """Return the page, for the built-in kinds of sensor or for all that are installed."""
    return "\n".join(_lines(list(SENSORS if plug_ins else BUILT_IN))) + "\n"


def _lines(prefixes: Sequence[str]) -> Iterator[str]:
    yield _INTRODUCTION
    yield "## The filter\n"
    extra = {f"{group}.<name>": entry for group, entry in schema.PLACES.items()}
    extra["use_sim_time"] = schema.USE_SIM_TIME
    yield from table(parameters_of(Settings) | extra, "", {})
    common = parameters_of(SourceSettings)
    yield "\n## Every source\n"
    yield "`<source>` is a kind and a number from 0, such as `odom0`. That key names the topic;"
    yield "an empty topic switches the source off.\n"
    yield from table(common, "<source>_", {})
    for prefix in prefixes:
        kind = schema.source_type(prefix)
        own = {
            k: entry for k, entry in schema.suffixes_of(prefix).items() if common.get(k) != entry
        }
        yield f"\n## `{prefix}N`: `{kind.message_type}`\n"
        if kind.other_message_types:
            others = " and ".join(f"`{each}`" for each in kind.other_message_types)
            yield f"It also takes {others}.\n"
        yield from table(own, f"{prefix}N_", kind.noise_defaults)
    yield _TOLERATED
    yield "\n## Accepted, but not needed\n"
    yield "| Key | Why |\n|---|---|"
    for key, why in UNUSED.items():
        yield f"| `{key}` | {why} |"
    for prefix in prefixes:
        for suffix, entry in schema.suffixes_of(prefix).items():
            if alias := entry.spec.alias:
                yield f"| `{prefix}N_{alias}` | Works, as another name for `{prefix}N_{suffix}`. |"


def main() -> None:
    """Print the page."""
    parser = argparse.ArgumentParser("python -m kf_estimation.parameters.reference")
    parser.add_argument("--plug-ins", action="store_true", help="list installed plug-ins too")
    plug_ins = parser.parse_args().plug_ins
    for finding in installed().findings if plug_ins else ():
        print(finding, file=sys.stderr)
    print(reference(plug_ins), end="")


if __name__ == "__main__":
    main()
