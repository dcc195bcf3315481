"""Calibrate on a bag, and write the parameter file with an account of it."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

from kf_estimation.errors import InputError, printable
from kf_estimation.localization.configuration import build_settings, dump_parameters
from kf_estimation.offline.bags import Bag
from kf_estimation.offline.calibration import account
from kf_estimation.offline.calibration.calibrate import calibrate, check_length
from kf_estimation.offline.files import parameter_file
from kf_estimation.offline.replay.feed import Feed
from kf_estimation.offline.replay.replay import progress_bar
from kf_estimation.offline.replay.setup import Setup


def write_calibrated(
    bag: Path,
    parameters: Sequence[Path],
    out: Path,
    warn: Callable[[str], object],
    *,
    node: str | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
) -> str:
    """Return the account. Raises InputError, and then writes nothing."""
    setup = Setup.read(parameters, node)
    parameter_file.check_target(out, [bag, *parameters])
    with Bag(bag) as recording:
        feed = Feed(recording, setup.settings, setup.namespace, start_s, duration_s)
        check_length(feed.length_s)
        for line in [*map(str, setup.findings), *(f"warning: {t}" for t in recording.warnings)]:
            warn(line)
        with progress_bar("calibrate", None, " rounds", True) as bar:
            found = calibrate(feed, setup.settings, bar.update)
    values = dict(setup.values)
    for source in found.sources.values():
        values |= source.changes
    values = {key: value for key, value in values.items() if value is not None}
    try:
        build_settings(values)
    except InputError as error:
        raise InputError(f"the drive gives a value that no robot has: {error}") from error
    said = "\n".join(map(printable, account.lines(found))) + "\n"
    text = textwrap.indent(said, "# ") + dump_parameters(values, setup.section)
    parameter_file.write(out, "calibrate", text)
    return said
