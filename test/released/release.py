"""What release 9cef983 documents, as text files of one fact to a line. Additions break none.

The facts are never edited. To record a later release, point FOLDER at a new folder in its checkout,
and run the tests with KF_RECORD=1.
"""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDER = Path(__file__).parent / "9cef983"
FIRST = Path(__file__).parent / "513cf92"  # only the files that users stored with it must work
RECORDING = bool(os.environ.get("KF_RECORD"))


def released(name, present):
    """Return a file's lines. `present()` gives them, and is called only to record."""
    path = FOLDER / f"{name}.txt"
    if RECORDING:
        path.write_text("".join(f"{line}\n" for line in present()), "utf-8")
    lines = path.read_text("utf-8").splitlines()
    assert lines
    return lines


def lost(name, facts):
    """Return the released facts that are not among `facts`."""
    facts = set(facts)
    return [line for line in released(name, lambda: sorted(facts)) if line not in facts]
