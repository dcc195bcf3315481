"""What the checks have to say about a set of parameters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from kf_estimation.errors import InputError

ERROR, WARNING, NOTE = "error", "warning", "note"
_MOST_ERRORS = 20


class Finding(NamedTuple):
    """One remark. `str()` gives it as one line."""

    level: str  # ERROR, WARNING or NOTE
    key: str
    text: str
    where: str = ""  # file:line, where that is known

    @property
    def message(self) -> str:
        """The line without its level, for a logger that adds its own."""
        line = ": ".join(part for part in (self.where, self.key, self.text) if part)
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)

    def __str__(self) -> str:
        return f"{self.level}: {self.message}"


def raise_errors(findings: Iterable[Finding]) -> None:
    """Raise one InputError that lists the errors, if there are any."""
    lines = [finding.message for finding in findings if finding.level == ERROR]
    if len(lines) > _MOST_ERRORS:
        lines[_MOST_ERRORS:] = [f"and {len(lines) - _MOST_ERRORS} more"]
    if lines:
        raise InputError("\n".join(lines))
