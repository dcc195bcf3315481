"""The error that commands and nodes turn into one message and exit status 2."""


class InputError(Exception):
    """Something that the user gave is unusable. The text names the cause and the fix."""
