"""SAMPLES and COMMANDS over ZeroMQ from machine code, so that a plain tick needs no Python.

msgpack lets a number be written at full width. So the head of [kind, tick, bytes] can always be ten bytes, and the records follow
on a word's boundary. Whatever arrives in any other form is left for the session, in Python.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from spacemath.compiled import Floats, Record, kernel
from spacemath.compiled.record import WORD_BYTES
from spacemath.compiled.task import call_c

HEAD_BYTES, START, DONT_WAIT = 10, 6, 1
MAX_TICK, MAX_WORDS = 2**32 - 2, (2**16 - 1) // WORD_BYTES
_ARRAY_OF_THREE, _UINT32, _BIN16 = 0x93, 0xCE, 0xC5


class NativeSocket(Record):
    handle: int
    send: int
    receive: int


@runtime_checkable
class NativeLink(Protocol):
    def native(self, timeout_s: float) -> NativeSocket | None: ...


class Head(Record):
    lead: int  # its top two bytes start the message
    rest: int


class Packet(Record):
    head: Head
    body: Floats
    start: int  # the address of the message
    room: int
    length: int  # of the message that it holds, or −1


def packet(words: int, room: int = 0) -> Packet:
    """`room` is for any longer message that may come."""
    memory = np.zeros(2 + words + room // WORD_BYTES + 1)
    start, room = memory.ctypes.data + START, memory.nbytes - START
    return Packet(head=Head(memory), body=memory[2 : 2 + words], start=start, room=room, length=-1)


def message_in(held: Packet) -> bytes | None:
    whole = held.head.memory.base
    assert whole is not None
    return whole.view(np.uint8)[START : START + min(held.length, held.room)].tobytes() if held.length >= 0 else None


def is_native(message: bytes) -> bool:
    return len(message) >= HEAD_BYTES and (message[0], message[2], message[7]) == (_ARRAY_OF_THREE, _UINT32, _BIN16)


@kernel
def _rest_of_head(tick: int, size: int) -> int:
    """Big-endian numbers, in a little-endian word."""
    rest = _UINT32 | _BIN16 << 40 | (size >> 8) << 48 | (size & 0xFF) << 56
    for at in range(4):
        rest |= (tick >> 8 * (3 - at) & 0xFF) << 8 * (at + 1)
    return rest


@kernel
def send_packet(socket: NativeSocket, held: Packet, kind: int, tick: int) -> None:
    """As with any link, one that cannot be sent is lost."""
    size = len(held.body) * WORD_BYTES
    held.head.lead, held.head.rest = _ARRAY_OF_THREE << 48 | kind << 56, _rest_of_head(tick, size)
    held.length = HEAD_BYTES + size
    call_c(socket.send, socket.handle, held.start, held.length, DONT_WAIT)


@kernel
def receive_packet(socket: NativeSocket, held: Packet, kind: int, tick: int) -> bool:
    """Whether just that message came, within the socket's time-out."""
    size = len(held.body) * WORD_BYTES
    held.length = call_c(socket.receive, socket.handle, held.start, held.room, 0)
    is_kind = held.head.lead >> 48 == _ARRAY_OF_THREE | kind << 8
    return held.length == HEAD_BYTES + size and is_kind and held.head.rest == _rest_of_head(tick, size)
