"""A node's log. Names come from other programs' messages, and must not steer the terminal."""

from __future__ import annotations

from typing import Any

from kf_estimation.errors import printable


class Log:
    """Writes each text as one line, with its control characters escaped."""

    def __init__(self, node: Any) -> None:
        self._logger = node.get_logger()

    def info(self, text: str) -> None:
        """Log news."""
        self._logger.info(printable(text))

    def warning(self, text: str) -> None:
        """Log trouble."""
        self._logger.warning(printable(text))

    def error(self, text: str) -> None:
        """Log a failure."""
        self._logger.error(printable(text))
