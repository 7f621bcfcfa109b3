import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_interfaces.framing import Deframer, frame
from firmware_interfaces.messages import MAX_MESSAGE_BYTES, decode

PAYLOADS = [b"first\0", bytes(range(256)) * 2, b"\0\0last"]


def test_the_example_in_the_manual():
    assert frame(b"\x93\x05\x00\xa0").hex(" ") == "00 03 93 05 06 a0 55 f0 ac 5e 00"


@given(st.lists(st.binary(min_size=1, max_size=600), max_size=5))
def test_frames_survive_arriving_a_byte_at_a_time(payloads):
    deframer = Deframer()
    assert [found for byte in b"".join(map(frame, payloads)) for found in deframer.feed(bytes([byte]))] == payloads


@pytest.mark.parametrize("damage", [lambda byte: b"", lambda byte: bytes([byte ^ 0x10]), lambda byte: b"\0"])
def test_any_one_damaged_byte_costs_at_most_its_own_frame(damage):
    first, middle, last = map(frame, PAYLOADS)
    for at, byte in enumerate(middle):
        found = Deframer().feed(first + middle[:at] + damage(byte) + middle[at + 1 :] + last)
        assert found in (PAYLOADS, [PAYLOADS[0], PAYLOADS[2]])


def test_an_endless_frame_is_dropped_in_bounded_memory():
    deframer = Deframer()
    for _ in range(40):
        deframer.feed(b"x" * 100_000)
    assert len(deframer._partial) < 1.01 * MAX_MESSAGE_BYTES
    assert deframer.feed(frame(b"next")) == [b"next"]


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\xc1",
        b"\x91" * 5000,
        b"\xdd\xff\xff\xff\xff",
        *map(msgpack.packb, [7, {}, [3, -1, b""], [3, 0, "text"], [99, 0, b""], [[], 0, b""]]),
    ],
)
def test_what_is_not_a_message_is_ignored(data):
    assert decode(data) is None
