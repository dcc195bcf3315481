"""The error that commands and nodes turn into one message and exit status 2, and safe text."""


class InputError(Exception):
    """Something that the user gave is unusable. The text names the cause and the fix."""


def printable(text: str) -> str:
    """Keep control characters in the names that messages carry from reaching the terminal."""
    # U+FFFD stands for bytes that were no text, and in a file it looks like damage.
    if text.isascii() and text.isprintable():
        return text
    return "".join(c if c.isprintable() and c != "\ufffd" else ascii(c)[1:-1] for c in text)


def printable_lines(text: str) -> str:
    """Do the same for a text of several lines."""
    return "\n".join(map(printable, text.split("\n")))
