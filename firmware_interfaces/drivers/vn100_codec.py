"""VectorNav VN-100 messages, ASCII and binary. Its attitude is from north-east-down, and its quaternion scalar last."""

import math
import re
import struct
from binascii import crc_hqx
from collections.abc import Iterator, Mapping, Sequence

from firmware_interfaces.drivers.scanner import INCOMPLETE, Message, Scanner, text_line, xor_check

# Each quantity: its binary layout, the factor to SI, and its format in text.
QUANTITIES = {
    "time_s": ("Q", 1e-9, ""),
    "yaw_pitch_roll_rad": ("3f", math.pi / 180.0, "+08.3f"),
    "attitude_ned_xyzw": ("4f", 1.0, "+.6f"),
    "field_T": ("3f", 1e-4, "+08.4f"),
    "raw_field_T": ("3f", 1e-4, "+08.4f"),
    "acceleration_m_s2": ("3f", 1.0, "+07.3f"),
    "raw_acceleration_m_s2": ("3f", 1.0, "+07.3f"),
    "rate_rad_s": ("3f", 1.0, "+010.6f"),
    "raw_rate_rad_s": ("3f", 1.0, "+010.6f"),
    "temperature_C": ("f", 1.0, "+05.1f"),
    "pressure_Pa": ("f", 1e3, "+010.3f"),
}
_ANGLES, _QUATERNION = "yaw_pitch_roll_rad", "attitude_ned_xyzw"
_VECTORS = ["field_T", "acceleration_m_s2", "rate_rad_s"]
_RAW = [f"raw_{name}" for name in _VECTORS]
_AIR = ["temperature_C", "pressure_Pa"]

REGISTERS = {
    8: [_ANGLES], 9: [_QUATERNION], 15: [_QUATERNION, *_VECTORS], 17: _VECTORS[:1], 18: _VECTORS[1:2], 19: _VECTORS[2:],
    20: _VECTORS, 27: [_ANGLES, *_VECTORS], 54: [*_RAW, *_AIR],
}  # fmt: skip
LINES = {
    "VNYPR": 8,
    "VNQTN": 9,
    "VNQMR": 15,
    "VNMAG": 17,
    "VNACC": 18,
    "VNGYR": 19,
    "VNMAR": 20,
    "VNYMR": 27,
    "VNIMU": 54,
}

# For each group and mask bit: its quantities, or the size of what is not decoded.
_GROUPS: dict[int, dict[int, list[str] | int]] = {
    0: {0: ["time_s"], 2: 8, 3: [_ANGLES], 4: [_QUATERNION], 5: _VECTORS[2:], 8: _VECTORS[1:2], 9: _RAW[1:],
        10: ["field_T", *_AIR], 11: 28, 13: 4},
    1: {0: ["time_s"], 4: 8, 7: 4, 8: 4},
    2: {0: 2, 1: _RAW[:1], 2: _RAW[1:2], 3: _RAW[2:], 4: _AIR[:1], 5: _AIR[1:], 6: 16, 7: 12, 8: _VECTORS[:1],
        9: _VECTORS[1:2], 10: _VECTORS[2:], 11: 2},
    4: {0: 2, 1: [_ANGLES], 2: [_QUATERNION], 3: 36, 4: 12, 5: 12, 6: 12, 7: 12, 8: 12},
}  # fmt: skip

Values = Mapping[str, Sequence[float]]


def line(body: str, with_crc: bool = False) -> bytes:
    return f"${body}*{f'{crc_hqx(body.encode(), 0):04X}' if with_crc else xor_check(body)}\r\n".encode()


def register_text(register: int, values: Values) -> str:
    parts = ((value, *QUANTITIES[name][1:]) for name in REGISTERS[register] for value in values[name])
    return ",".join(format(value / factor, style) for value, factor, style in parts)


def binary_layout(groups: int, masks: Sequence[int]) -> Iterator[tuple[str, struct.Struct]]:
    """Raises LookupError for a field that the VN-100 does not have."""
    for group, mask in zip((bit for bit in range(8) if groups >> bit & 1), masks, strict=True):
        for field in (_GROUPS[group][bit] for bit in range(16) if mask >> bit & 1):
            if isinstance(field, int):
                yield "", struct.Struct(f"{field}x")
            else:
                yield from ((name, struct.Struct("<" + QUANTITIES[name][0])) for name in field)


def binary_frame(groups: int, masks: Sequence[int], values: Values) -> bytes:
    body = struct.pack(f"<B{len(masks)}H", groups, *masks)
    for name, layout in binary_layout(groups, masks):
        numbers = [value / QUANTITIES[name][1] for value in values[name]] if name else []
        body += layout.pack(*(map(round, numbers) if name == "time_s" else numbers))
    return b"\xfa" + body + crc_hqx(body, 0).to_bytes(2, "big")


def _note(message: Message, name: str, numbers: Sequence[float]) -> None:
    values = [number * QUANTITIES[name][1] for number in numbers]
    message[name] = values if len(values) > 1 else values[0]
    if name.startswith("raw_"):  # where a message has no compensated form, the plain name holds the raw one
        message.setdefault(name.removeprefix("raw_"), values)


class Decoder(Scanner):
    start = re.compile(rb"[$\xfa]")
    longest = 600
    takes_unchecked = False

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        return self._binary(data) if data[0] == 0xFA else self._text(data)

    def _text(self, data: bytes) -> tuple[int, Message | None]:
        length, text = text_line(data)
        if not length:
            return INCOMPLETE
        body, check = text[1:].rsplit("*", 1)
        kind, *fields = body.split(",")
        if "$" in body or not re.fullmatch("VN[A-Z]{3}", kind):
            raise ValueError("not a line of its own")
        if check.upper() not in (xor_check(body), f"{crc_hqx(body.encode(), 0):04X}"):
            if not self.takes_unchecked:
                raise ValueError("bad check")
            if check != "XX":
                return length, {"type": "damaged", "fields": []}
        register, numbers = LINES.get(kind, 0), fields
        if kind == "VNRRG" and len(fields) > 1:
            register, numbers = int(fields[0]), fields[1:]
        message: Message = {"type": kind} if kind in LINES else {"type": kind, "fields": fields}
        for name in REGISTERS.get(register, []):
            count = struct.calcsize(QUANTITIES[name][0]) // 4
            _note(message, name, [float(numbers[at]) for at in range(count)])
            numbers = numbers[count:]
        return length, message

    @staticmethod
    def _binary(data: bytes) -> tuple[int, Message | None]:
        if len(data) < 2 or len(data) < (at := 2 + 2 * data[1].bit_count()):
            return INCOMPLETE
        layout = list(binary_layout(data[1], struct.unpack_from(f"<{data[1].bit_count()}H", data, 2)))
        end = at + sum(part.size for _, part in layout) + 2
        if len(data) < end:
            return INCOMPLETE
        if not layout or crc_hqx(data[1:end], 0):
            raise ValueError("bad CRC")
        message: Message = {"type": "binary"}
        for name, part in layout:
            if name:
                _note(message, name, part.unpack_from(data, at))
            at += part.size
        return end, message
