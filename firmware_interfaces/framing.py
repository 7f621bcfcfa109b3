"""Frames on a serial line: 00, COBS(payload + CRC-32), 00. No I/O."""

import zlib

from cobs import cobs

from firmware_interfaces.messages import MAX_MESSAGE_BYTES

_LONGEST_FRAME = cobs.max_encoded_length(MAX_MESSAGE_BYTES + 4)


def frame(payload: bytes) -> bytes:
    """Each frame has its own delimiter at both ends, so that losing one never costs the neighbour."""
    return b"\0" + bytes(cobs.encode(payload + zlib.crc32(payload).to_bytes(4, "little"))) + b"\0"


class Deframer:
    """Takes bytes as they come and gives back whole payloads. Damage costs only the frame it falls in."""

    def __init__(self) -> None:
        self._partial = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        *ends, rest = data.split(b"\0")
        payloads = []
        for end in ends:
            encoded = bytes(self._partial) + end
            self._partial.clear()
            if encoded and (payload := self._check(encoded)) is not None:
                payloads.append(payload)
        self._partial += rest
        del self._partial[_LONGEST_FRAME + 1 :]
        return payloads

    def _check(self, encoded: bytes) -> bytes | None:
        try:
            body: bytes = cobs.decode(encoded) if len(encoded) <= _LONGEST_FRAME else b""
        except cobs.DecodeError:
            body = b""
        if len(body) > 4 and zlib.crc32(body[:-4]).to_bytes(4, "little") == body[-4:]:
            return body[:-4]
        return None
