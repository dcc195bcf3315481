"""How a message is turned away."""

from __future__ import annotations

from kf_estimation.localization.records import Cause


class Refusal(Exception):  # noqa: N818 - an expected outcome, not an error
    """Raise it from a `Sensor` to drop a message. The `reason` is shown to the user."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause
