"""mypyc's decorator, which compiled modules import. A build thus runs where mypy is missing."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mypy_extensions import mypyc_attr as mypyc_attr
else:

    def mypyc_attr(**options):
        """Leave a class as it is."""
        return lambda kind: kind
