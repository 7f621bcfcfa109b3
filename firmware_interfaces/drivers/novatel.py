"""NovAtel OEM6 and OEM7 receivers: the BESTXYZ log, ASCII and binary."""

import re
import struct
import zlib
from collections.abc import Sequence
from typing import Any, Literal

from firmware_interfaces.drivers.base import Channel, Driver, Emulator, Hardware, Protocol, Refusal
from firmware_interfaces.drivers.scanner import INCOMPLETE, Message, Scanner, text_line
from firmware_interfaces.links.settings import Baud
from firmware_interfaces.ports import Port
from spacemath.settings import Positive

SYNC, BESTXYZ = b"\xaa\x44\x12", 241
HEADER, BODY = struct.Struct("<3sBHBBHHBBHIIHH"), struct.Struct("<II3d3fII3d3f4s3f8B")
_STATUS = {0: "SOL_COMPUTED", 1: "INSUFFICIENT_OBS", 2: "NO_CONVERGENCE", 6: "COLD_START", 7: "V_H_LIMIT"}
_KIND = {0: "NONE", 8: "DOPPLER_VELOCITY", 16: "SINGLE"}
_TIME = {20: "UNKNOWN", 180: "FINESTEERING"}


def crc(data: bytes) -> int:
    """zlib's polynomial, but from 0 and with no final inversion."""
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def _solution(fields: Sequence[Any]) -> Message:
    """From a BESTXYZ body, whose fields are in the same order in both encodings."""
    status, kind = _STATUS.get(fields[0], str(fields[0])), _KIND.get(fields[1], str(fields[1]))
    message: Message = {"valid": status == "SOL_COMPUTED" and fields[8] in (0, "SOL_COMPUTED"), "status": status}
    message |= {"position_type": kind, "tracked": int(fields[20]), "used": int(fields[21])}
    if status == "SOL_COMPUTED":
        for name, at in (("position_m", 2), ("position_sigma_m", 5), ("velocity_m_s", 10), ("velocity_sigma_m_s", 13)):
            message[name] = [float(field) for field in fields[at : at + 3]]
    return message


class Decoder(Scanner):
    start = re.compile(rb"[#\xaa]")
    longest = 4096

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        if data[0] == SYNC[0]:
            return self._binary(data)
        length, text = text_line(data)
        if not length:
            return INCOMPLETE
        content, check = text[1:].rsplit("*", 1)
        if int(check, 16) != crc(content.encode()):
            raise ValueError("bad CRC")
        header, body = (part.split(",") for part in content.split(";", 1))
        message = {
            "type": header[0].removesuffix("A"),
            "gps_week": int(header[5]),
            "gps_time_of_week_s": float(header[6]),
        }
        return length, message | (_solution(body) if header[0] == "BESTXYZA" else {})

    @staticmethod
    def _binary(data: bytes) -> tuple[int, Message | None]:
        if not (SYNC + bytes([HEADER.size])).startswith(data[:4]):
            raise ValueError("no sync")
        if len(data) < HEADER.size:
            return INCOMPLETE
        _, _, number, kind, _, size, _, _, _, week, milliseconds, *_ = HEADER.unpack_from(data)
        if number == BESTXYZ and size != BODY.size:
            raise ValueError("wrong length")
        if len(data) < (end := HEADER.size + size + 4):
            return INCOMPLETE
        if crc(data[:end]):
            raise ValueError("bad CRC")
        message: Message = {"type": f"message {number}", "gps_week": week, "gps_time_of_week_s": milliseconds / 1000.0}
        if number == BESTXYZ and not kind & 0x80:
            message |= {"type": "BESTXYZ"} | _solution(BODY.unpack_from(data, HEADER.size))
        return end, message


def bestxyz(channel: Channel, binary: bool) -> bytes:
    reading, sheet = channel.reading, channel.sheet
    fix, week, milliseconds = reading.valid, int(reading.gps_week), round(reading.gps_time_of_week_s * 1000.0)
    time_status, flags, status, satellites = (180, 0, 0, 12) if fix else (20, 0x80000, 1, 0)
    position = [*reading.position_m, *sheet.noise] if fix else [0.0] * 6
    velocity = [*reading.velocity_m_s, *sheet.velocity_noise_m_s] if fix else [0.0] * 6
    if binary:
        header = HEADER.pack(
            SYNC,
            HEADER.size,
            BESTXYZ,
            0,
            0x20,
            BODY.size,
            0,
            160,
            time_status,
            week,
            milliseconds,
            flags,
            0x44CF,
            16410,
        )
        tail = (b"", 0.0, 0.0, 0.0, *[satellites] * 3, 0, 0, 0, 0, 1)
        frame = header + BODY.pack(status, 16 * fix, *position, status, 8 * fix, *velocity, *tail)
        return frame + crc(frame).to_bytes(4, "little")
    text = f"BESTXYZA,COM1,0,80.0,{_TIME[time_status]},{week},{milliseconds / 1000.0:.3f},{flags:08x},44cf,16410;"
    for kind, numbers in ((16 * fix, position), (8 * fix, velocity)):
        text += f"{_STATUS[status]},{_KIND[kind]},{''.join(f'{number:.4f},' for number in numbers)}"
    text += f'"",0.000,0.000,0.000,{satellites},{satellites},{satellites},0,0,00,00,01'
    return f"#{text}*{crc(text.encode()):08x}\r\n".encode()


class Settings(Hardware):
    baud: Baud = 9600
    timeout_s: Positive = 1.5
    encoding: Literal["binary", "ascii"] = "binary"
    """The form of message that is asked for."""


class _Replies(Decoder):
    start = re.compile(rb"[#<\xaa]")

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        if data[:1] != b"<":
            return super().parse(data)
        length, text = text_line(data)
        if length and not text.startswith(("<OK", "<ERROR")):
            raise ValueError("not a reply")
        return (length, {"type": "OK" if text == "<OK" else "ERROR", "text": text[1:]}) if length else INCOMPLETE


class NovatelDriver(Driver):
    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self.scanner = _Replies()

    def _request(self, command: str, reply: str) -> Message:
        message = self.ask(f"{command}\r\n".encode(), lambda each: each["type"] in (reply, "ERROR"), command)
        if message["type"] == "ERROR":
            raise Refusal(f"{command} gave {message['text']}")
        return message

    def start(self) -> str:
        self._request("UNLOGALL THISPORT", "OK")
        return "NovAtel receiver"

    def read(self, channels: Sequence[Channel]) -> None:
        reading = channels[0].reading
        message = self._request(f"LOG BESTXYZ{channels[0].settings.encoding[0].upper()} ONCE", "BESTXYZ")
        reading.valid = message["valid"]
        for name in ("position_m", "velocity_m_s", "gps_week", "gps_time_of_week_s") if reading.valid else ():
            setattr(reading, name, message[name])


class _Commands(Scanner):
    start = re.compile(rb"[A-Za-z]")
    longest = 200

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        length, text = text_line(data)
        return (length, {"type": "command", "text": " ".join(text.upper().split())}) if length else INCOMPLETE


class NovatelEmulator(Emulator):
    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self.scanner = _Commands()
        self._logs: dict[bool, float] = {}  # the interval of each encoding

    def answer(self, message: Message) -> bytes:
        accepted = b"\r\n<OK\r\n[COM1]"
        if message["text"].startswith("UNLOG"):
            self._logs.clear()
            return accepted
        log = re.fullmatch(r"LOG (?:COM\d |THISPORT )?BESTXYZ([AB])(?: ONCE| ONTIME (\d*\.?\d+).*)?", message["text"])
        if log is None:
            return b"\r\n<ERROR:Invalid Message ID\r\n[COM1]"
        if log[2]:
            self._logs[log[1] == "B"] = max(0.01, float(log[2]))
            return accepted
        return accepted + bestxyz(self.channels[0], log[1] == "B")

    def advance(self) -> bytes:
        return b"".join(
            bestxyz(self.channels[0], binary) for binary, every in self._logs.items() if self.is_due(binary, every)
        )


PROTOCOL = Protocol(("gnss",), NovatelDriver, NovatelEmulator, Settings, Decoder)
