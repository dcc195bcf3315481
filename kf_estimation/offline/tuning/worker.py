"""A process that runs trials on its own copy of the decoded bag."""

from __future__ import annotations

import gc
import signal
from typing import NamedTuple

from kf_estimation.messages.types import Transform
from kf_estimation.offline.orphans import end_with_parent
from kf_estimation.offline.replay import trials
from kf_estimation.offline.replay.feed import Input


class Problem(NamedTuple):
    """The decoded bag. The inputs before `split` are fitted, and the rest held out."""

    static_transforms: list[Transform]
    inputs: list[Input]
    split: int
    unscented: bool


_problem: Problem


def start_worker(problem: Problem) -> None:
    """Prepare a process for `run_trial`. Its parent handles Ctrl-C."""
    global _problem
    _problem = problem
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    gc.freeze()


def run_trial(values: trials.Values, whole: bool) -> trials.Trial:
    """Run over the fitted part, or the whole. Only the whole has poses."""
    inputs = _problem.inputs if whole else _problem.inputs[: _problem.split]
    settings = trials.settings_of(values)
    return trials.run(settings, _problem.static_transforms, inputs, _problem.unscented, whole)
