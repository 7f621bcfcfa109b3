"""`hil decode`: a recording of what a device sent, as messages."""

import codecs
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from firmware_interfaces.drivers import Message, Scanner, protocol_names
from hil.errors import InputError
from hil.tools.standalone import protocol_named

_CHUNK = 1 << 16


def decoder_for(name: str) -> Scanner:
    if (decoder := protocol_named(name).decoder) is None:
        able = [each for each in protocol_names() if protocol_named(each).decoder]
        raise InputError(
            f"{name}: its replies mean nothing without the requests. These can be decoded: {', '.join(able)}"
        )
    return decoder()


def _chunks(path: Path) -> Iterator[bytes]:
    """A text log that was saved as UTF-16 is turned back into the bytes that the device sent."""
    try:
        with path.open("rb") as file:
            data, wide = file.read(_CHUNK), None
            for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
                start = data[:64].decode(encoding, "replace").lstrip("\ufeff")
                if (
                    wide is None
                    and len(start) >= 15
                    and all(" " <= letter <= "~" or letter in "\r\n\t" for letter in start)
                ):
                    wide = codecs.getincrementaldecoder(encoding)("replace")
            while data:
                yield wide.decode(data).encode() if wide else data
                data = file.read(_CHUNK)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def messages_in(path: Path, decoder: Scanner) -> Iterator[Message]:
    for chunk in _chunks(path):
        yield from decoder.feed(chunk)
    yield from decoder.finish()


def as_json(message: Message) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(each) for each in value]
        if isinstance(value, float):
            return float(f"{value:.15g}") if math.isfinite(value) else None
        return value.hex() if isinstance(value, bytes) else value

    return json.dumps({key: plain(value) for key, value in message.items()})
