"""Finds messages in a stream of bytes, whatever damage it has suffered. No I/O."""

import re
import struct
from functools import reduce
from operator import xor
from typing import Any, ClassVar

Message = dict[str, Any]  # has a "type"; quantities are in SI, under names that give their unit
INCOMPLETE: tuple[int, None] = (0, None)

_PRINTABLE = re.compile(rb"[ -~]*")


class Scanner:
    """After a failed check it moves on one byte only, since a start byte may also occur inside a message."""

    start: ClassVar[re.Pattern[bytes]] = re.compile(rb"(?!)")  # matches the first byte of a message
    longest: ClassVar[int] = 1024

    def __init__(self) -> None:
        self.pending = b""
        self.skipped = 0  # bytes that were in no message, apart from line ends

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        """The length of the message that `data` starts with, and its content; or INCOMPLETE. Raises ValueError."""
        raise NotImplementedError

    def feed(self, data: bytes, final: bool = False) -> list[Message]:
        buffer, at, messages = self.pending + data, 0, list[Message]()
        self.pending = b""
        while found := self.start.search(buffer, at):
            self.skipped += len(buffer[at : found.start()].strip())
            at, window = found.start(), buffer[found.start() : found.start() + self.longest]
            try:
                length, message = self.parse(window)
            except (ValueError, LookupError, OverflowError, struct.error):
                length, message = -1, None
            if length == 0 and not final and len(window) < self.longest:
                self.pending = window
                return messages
            self.skipped += length <= 0
            at += max(length, 1)
            messages += [message] if message else []
        self.skipped += len(buffer[at:].strip())
        return messages

    def finish(self) -> list[Message]:
        """Nothing more is coming: stop waiting for the rest of what only looked like a message."""
        return self.feed(b"\n", final=True)


def text_line(data: bytes) -> tuple[int, str]:
    """The line of text that `data` starts with, and its length with the first byte of its end; 0 if that has not come."""
    end = _PRINTABLE.match(data).end()  # type: ignore[union-attr]
    if end == len(data):
        return 0, ""
    if data[end] not in b"\r\n":
        raise ValueError("not text")
    return end + 1, data[:end].decode().rstrip()


def xor_check(body: str) -> str:
    """As in NMEA 0183."""
    return f"{reduce(xor, body.encode(), 0):02X}"
