"""Reads the state file at the start, and keeps it current from a thread of its own."""

from __future__ import annotations

import fcntl
import itertools
import math
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from kf_estimation.errors import InputError
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import quaternion
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.estimate import Estimate
from kf_estimation.localization.saved_state import SavedState, dumps, loads
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Floats
from kf_estimation.ros.log import Log

_MAX_BYTES = 1 << 22
_CLOSING_S = 5.0
# Flash memory wears, so a pose that has not moved is saved only for its calibration.
_MOVED_NS, _UNMOVED_NS = 1_000_000_000, 60_000_000_000
_MOVED_M = _MOVED_RAD = 0.01
# A robot that has stopped is saved sooner: that is where it will be switched off.
_STOPPED_NS, _STOPPED_MPS, _STOPPED_RADPS = 200_000_000, 0.05, 0.05


class StateFile:
    """One node's file. No call raises, and only `load` and `close` wait for the disk."""

    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        self.path = Path(os.path.realpath(os.path.expanduser(settings.state_file)))
        self._settings, self._warn = settings, warn
        self._held = ExitStack()
        self._may_write = self._locked = self._closing = False
        self._pending: SavedState | None = None
        self._wake = threading.Condition()
        self._thread = threading.Thread(target=self._keep_writing, daemon=True)
        self._thread.start()

    def load(self) -> SavedState | None:
        """Return the saved state, if there is one that fits. A file that does not is set aside."""
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            self._warn(f"{self.path} is not a regular file, so it is left alone")
            return None
        try:
            self._lock()
        except BlockingIOError:
            self._warn(f"another node uses {self.path}, so this one neither resumes nor saves")
            return None
        except OSError:
            pass  # a read-only disk can still be read, and the first save will say so
        try:
            saved = self._read()
        except InputError as error:
            self._set_aside(str(error))
            return None
        except OSError as error:
            self._warn(f"cannot read {self.path}, so it is left alone: {error.strerror}")
            return None
        self._may_write = True
        return saved

    def save(self, saved: SavedState) -> None:
        """Have a state written. It replaces one that still waits."""
        if self._may_write:
            with self._wake:
                self._pending = saved
                self._wake.notify()

    def close(self) -> None:
        """Finish the last write, unless the disk hangs."""
        with self._wake:
            self._closing = True
            self._wake.notify()
        self._thread.join(_CLOSING_S)

    def _beside(self, suffix: str) -> Path:
        return Path(f"{self.path}.{suffix}")

    def _lock(self) -> None:
        if not self._locked:
            if not self.path.parent.exists():
                self.path.parent.mkdir(parents=True, exist_ok=True)
            with ExitStack() as stack:
                file = stack.enter_context(self._beside("lock").open("a"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._held, self._locked = stack.pop_all(), True

    def _read(self) -> SavedState | None:
        if not self.path.exists():
            return None
        with self.path.open("rb") as file:
            return loads(file.read(_MAX_BYTES), self._settings)

    def _set_aside(self, cause: str) -> None:
        names = (self._beside(f"rejected-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        try:
            self.path.rename(aside)
        except OSError as error:
            outcome = f"It cannot be moved ({error.strerror}), so nothing will be saved"
        else:
            outcome, self._may_write = f"It is kept as {aside.name}", True
        self._warn(f"not resuming from {self.path}, because {cause}. {outcome}")

    def _keep_writing(self) -> None:
        failing = False
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._pending is not None or self._closing)
                saved, self._pending = self._pending, None
            if saved is None:
                self._held.close()
                return
            try:
                self._write(dumps(saved, self._settings))
            except OSError as error:
                if not failing:
                    self._warn(f"cannot save {self.path}: {error.strerror}")
                failing = True
            else:
                failing = False

    def _write(self, text: str) -> None:
        self._lock()
        partial = self._beside("tmp")
        with partial.open("w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # or a power cut could undo the rename
        finally:
            os.close(folder)


class Keeper:
    """Resumes an estimator from its state file, and decides when to save it."""

    def __init__(self, estimator: Engine, logger: Log) -> None:
        self._estimator = estimator
        self._file = StateFile(
            estimator.settings, lambda text: logger.warning(f"state_file: {text}")
        )
        self._last: Estimate | None = None
        self._datum: Floats | None = None
        self._saved_ns = -_UNMOVED_NS
        if saved := self._file.load():
            estimator.resume(saved)

    def look(self, wall_ns: int) -> None:
        """Save the state, if that is due."""
        estimator, elapsed_ns = self._estimator, wall_ns - self._saved_ns
        if elapsed_ns < _STOPPED_NS or (now := estimator.estimate(estimator.fused_ns or 0)) is None:
            return
        last, wait_ns = self._last, _UNMOVED_NS
        new_datum = estimator.datum != self._datum  # waypoints are converted from then on
        if last is None or new_datum or (_is_moving(last) and not _is_moving(now)):
            wait_ns = _STOPPED_NS
        elif _has_moved(last, now):
            wait_ns = _MOVED_NS
        if elapsed_ns >= wait_ns:
            self._last, self._datum, self._saved_ns = now, estimator.datum, wall_ns
            self._save()

    def close(self) -> None:
        """Save the state for the last time."""
        self._save()
        self._file.close()

    def _save(self) -> None:
        if saved := self._estimator.saved_state():
            self._file.save(saved)


def _is_moving(estimate: Estimate) -> bool:
    speed_mps, rate_radps = math.hypot(*estimate.linear_mps), math.hypot(*estimate.angular_radps)
    return speed_mps > _STOPPED_MPS or rate_radps > _STOPPED_RADPS


def _has_moved(before: Estimate, after: Estimate) -> bool:
    turn_rad = rotation.turn_about_z(quaternion(after.orientation), quaternion(before.orientation))
    return math.dist(after.position_m, before.position_m) > _MOVED_M or abs(turn_rad) > _MOVED_RAD
