"""Keep a filter of the library up with a clock."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from kf_estimation.errors import InputError
from kf_estimation.filters import Filter

_JUMP_BACK_NS = 1_000_000_000
_CPU_SHARE = 0.15  # of the time that has passed, to spend on splitting it into steps
_MOST_CATCH_UP_S = 0.1  # of CPU time in one call, so that the node stays responsive


class ModelRunner:
    """Predicts in steps of one period. A model that names `dt` is told each step's true length.

    `warn(kind, text)` hears of what went wrong. No fault in the model is raised from `advance`.
    """

    def __init__(
        self,
        start: Filter,
        rate_hz: float,
        control: Sequence[float] | None,
        warn: Callable[[str, str], None],
    ) -> None:
        self._start, self._first_control = start, control
        self._period_ns = round(1e9 / rate_hz)
        self._takes_dt = "dt" in start._predict_inputs
        self._warn = warn
        self._cost_s = 1e-9
        self._time_ns: int | None = None
        self._restart(None)
        try:
            self._predict(self._period_ns, 1)
        except Exception as error:  # the user's functions may raise anything
            raise InputError(
                f"the model fails at its first prediction: {describe(error)}"
            ) from None
        self._restart(None)

    def advance(self, now_ns: int) -> bool:
        """Predict up to `now_ns`. Return False if the model failed, and the estimate is stale."""
        if self._time_ns is None:
            self._time_ns = now_ns
        elapsed_ns = now_ns - self._time_ns
        if elapsed_ns < -_JUMP_BACK_NS:
            self._warn("clock", "The clock jumped back, so the filter starts again")
            self._restart(now_ns)
        due = round(elapsed_ns / self._period_ns)
        if elapsed_ns <= 0 or not (due or self._takes_dt):
            return True
        if self._takes_dt:
            # A model too slow for the rate takes longer steps, rather than falling ever behind.
            affordable = int(min(_CPU_SHARE * 1e-9 * elapsed_ns, _MOST_CATCH_UP_S) / self._cost_s)
            steps = max(min(due, affordable), 1)
            step_ns, self._time_ns = elapsed_ns / steps, now_ns
        else:
            steps = min(due, max(int(_MOST_CATCH_UP_S / self._cost_s), 1))
            step_ns, self._time_ns = self._period_ns, self._time_ns + due * self._period_ns
            if steps < due:
                self._warn(
                    "behind",
                    f"Skipped {due - steps} predictions that there was no time for. Lower "
                    "prediction_frequency, or give the model a parameter dt",
                )
        try:
            self._predict(step_ns, steps)
        except Exception as error:
            self._warn("predict", f"The prediction failed: {describe(error)}")
            return False
        return True

    def clock_stepped(self, step_ns: int) -> None:
        """Go on through a step of the wall clock, in which no time passes."""
        if self._time_ns is not None:
            self._time_ns += step_ns

    def _predict(self, step_ns: float, steps: int) -> None:
        inputs = {"dt": step_ns * 1e-9} if self._takes_dt else {}
        began_s = time.thread_time()
        for _ in range(steps):
            self.filter.predict(self.control, **inputs)
        self._cost_s = max((time.thread_time() - began_s) / steps, 1e-6)

    def _restart(self, time_ns: int | None) -> None:
        self.filter, self.control = self._start.copy(), self._first_control
        self._time_ns = time_ns


def describe(error: Exception) -> str:
    """Return an error's text, with its type and place if it arose in the user's own code."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    if Path(__file__).parents[1] in Path(place.filename).parents:
        return str(error)
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
