"""How things end."""

from enum import IntEnum


class InputError(Exception):
    """A mistake in what the user gave. The message names the file, the key or line, and the cause."""


class Exit(IntEnum):
    PASSED = 0
    FAILED = 1
    BAD_INPUT = 2
    ABORTED = 3
