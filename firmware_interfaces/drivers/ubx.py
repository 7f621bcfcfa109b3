"""u-blox receivers: UBX, with NMEA in between. Stock receivers give no fix at orbital speed."""

import math
import re
import struct
from collections.abc import Sequence
from datetime import timedelta
from itertools import accumulate
from typing import Any

import erfa
import numpy as np

from firmware_interfaces.drivers.base import (
    Channel,
    DeviceError,
    Driver,
    Emulator,
    Hardware,
    Protocol,
    Refusal,
    to_counts,
)
from firmware_interfaces.drivers.scanner import INCOMPLETE, Message, Scanner, text_line, xor_check
from firmware_interfaces.links.settings import Baud
from firmware_interfaces.ports import Port
from spacemath.settings import Positive
from spacemath.timescales import GPS_ORIGIN

SYNC = b"\xb5\x62"
POSECEF, PVT, VELECEF, TIMEGPS = NAVIGATION = b"\x01\x01", b"\x01\x07", b"\x01\x11", b"\x01\x20"
SOL = b"\x01\x06"  # tells of the fix on u-blox 6 to 8, as PVT does from 7 on
CFG_MSG, CFG_RATE, CFG_VALSET = b"\x06\x01", b"\x06\x08", b"\x06\x8a"
LEAP_S = 18
_UART1_KEYS = {0x20910025: POSECEF, 0x20910007: PVT, 0x2091003E: VELECEF, 0x20910048: TIMEGPS}


def frame(kind: bytes, payload: bytes = b"") -> bytes:
    body = kind + len(payload).to_bytes(2, "little") + payload
    return SYNC + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])


class Frames(Scanner):
    start = re.compile(rb"[$\xb5]")
    longest = 2056

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        if data[0] == SYNC[0]:
            if not SYNC.startswith(data[:2]) or (end := 8 + int.from_bytes(data[4:6], "little")) > self.longest:
                raise ValueError("no sync")
            if len(data) < end:
                return INCOMPLETE
            if frame(data[2:4], data[6 : end - 2]) != data[:end]:
                raise ValueError("bad check")
            return end, self.describe(data[:end])
        length, text = text_line(data)
        if not length:
            return INCOMPLETE
        body, check = text[1:].rsplit("*", 1)
        if check.upper() != xor_check(body) or "$" in body:
            raise ValueError("bad check")
        return length, _sentence(*body.split(","))

    def describe(self, whole: bytes) -> Message | None:
        return {"type": "UBX", "kind": whole[2:4], "payload": whole[6:-2]}


def _sentence(kind: str, *fields: str) -> Message:
    message: Message = {"type": kind}
    if kind[2:] in ("GGA", "RMC") and len(fields) > 10:
        clock, place = fields[0], fields[1:5] if kind[2:] == "GGA" else fields[2:6]
        message["valid"] = fields[5] not in ("", "0") if kind[2:] == "GGA" else fields[1] == "A"
        message |= {"utc": f"{clock[:2]}:{clock[2:4]}:{clock[4:]}"} if clock else {}
        for name, text, side in zip(("latitude_rad", "longitude_rad"), place[::2], place[1::2], strict=True):
            if message["valid"]:
                degrees, minutes = divmod(float(text), 100.0)
                message[name] = math.radians(degrees + minutes / 60.0) * (-1.0 if side in ("S", "W") else 1.0)
        if kind[2:] == "GGA" and message["valid"] and fields[8]:
            message["height_m"] = float(fields[8]) + float(fields[10] or 0.0)
        if kind[2:] == "RMC" and fields[8]:
            message["date"] = f"20{fields[8][4:]}-{fields[8][2:4]}-{fields[8][:2]}"
    return message


class Decoder(Frames):
    def describe(self, whole: bytes) -> Message | None:
        import pyubx2

        try:
            ubx = pyubx2.UBXReader.parse(whole, msgmode=pyubx2.GET)
        except Exception:  # a sound frame, but one that only a host would send
            return None
        message: Message = {"type": ubx.identity}
        if len(whole) > 8 and hasattr(ubx, "iTOW"):
            message["gps_time_of_week_s"] = ubx.iTOW / 1000.0
        match ubx.identity if len(whole) > 8 else "":
            case "NAV-POSECEF":
                message["position_m"] = [ubx.ecefX / 100.0, ubx.ecefY / 100.0, ubx.ecefZ / 100.0]
            case "NAV-VELECEF":
                message["velocity_m_s"] = [ubx.ecefVX / 100.0, ubx.ecefVY / 100.0, ubx.ecefVZ / 100.0]
            case "NAV-TIMEGPS":
                message |= {"gps_week": ubx.week, "valid": bool(ubx.weekValid and ubx.towValid)}
            case "NAV-PVT":
                message |= {"valid": ubx.fixType == 3 and bool(ubx.gnssFixOk), "used": ubx.numSV}
                place = {"latitude_rad": math.radians(ubx.lat), "longitude_rad": math.radians(ubx.lon)}
                message |= place | {"height_m": ubx.height / 1000.0} if message["valid"] else {}
            case "NAV-SOL":
                message |= {"valid": ubx.gpsFix == 3 and bool(ubx.gpsfixOK), "used": ubx.numSV}
            case "ACK-ACK" | "ACK-NAK":
                message |= {"class": ubx.clsID, "id": ubx.msgID}
        return message


class Settings(Hardware):
    baud: Baud = 9600
    timeout_s: Positive = 2.5


class UbxDriver(Driver):
    """It only polls, so the receiver's settings stay as they are."""

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self.scanner = Decoder()
        self._fix_polls = {"NAV-PVT": PVT, "NAV-SOL": SOL}  # both, until one is answered

    def start(self) -> str:
        self.read(self.channels)
        return "u-blox receiver"

    def read(self, channels: Sequence[Channel]) -> None:
        epoch: dict[str, Message] = {}
        heard, wanted = set[str](), ("POSECEF", "VELECEF", "TIMEGPS", "PVT")

        def completes(message: Message) -> bool:
            heard.add(kind := message["type"])
            if kind in self._fix_polls and len(message) > 1:
                epoch["PVT"], self._fix_polls = message, {kind: self._fix_polls[kind]}
            elif kind[4:] in wanted[:3] and len(message) > 1:
                epoch[kind[4:]] = message
            return len(epoch) == len(wanted)

        try:
            polls = POSECEF, VELECEF, TIMEGPS, *self._fix_polls.values()
            self.ask(b"".join(map(frame, polls)), completes, "a poll of its solution")
        except DeviceError:
            if not heard:
                raise
            missing = ", ".join(f"NAV-{name}" for name in wanted if name not in epoch).replace("PVT", "PVT or NAV-SOL")
            cause = f"it talks, but answers no poll of {missing}. Is UBX enabled on this port, in and out?"
            raise Refusal(cause) from None
        times, reading = {message["gps_time_of_week_s"] for message in epoch.values()}, channels[0].reading
        reading.valid = len(times) == 1 and epoch["PVT"]["valid"] and epoch["TIMEGPS"]["valid"]
        reading.position_m, reading.velocity_m_s = epoch["POSECEF"]["position_m"], epoch["VELECEF"]["velocity_m_s"]
        reading.gps_week, reading.gps_time_of_week_s = epoch["TIMEGPS"]["gps_week"], times.pop()


def _payload(kind: bytes, reading: Any) -> bytes:
    milliseconds, fix = round(reading.gps_time_of_week_s * 1000.0), reading.valid
    if kind == TIMEGPS:
        return struct.pack("<IihbBI", milliseconds, 0, int(reading.gps_week), LEAP_S, 7 * fix, 20)
    if kind != PVT:
        vector = reading.position_m if kind == POSECEF else reading.velocity_m_s
        return struct.pack(
            "<I3iI", milliseconds, *(to_counts(100.0 * each, 32) for each in vector), 500 if kind == POSECEF else 50
        )
    utc = GPS_ORIGIN + timedelta(weeks=reading.gps_week, milliseconds=milliseconds, seconds=-LEAP_S)
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, reading.position_m) if fix else (0.0, 0.0, 0.0)
    north_east_down = erfa.ry(-latitude - math.pi / 2.0, erfa.rz(longitude, np.eye(3))) @ reading.velocity_m_s
    place = (math.degrees(longitude) * 1e7, math.degrees(latitude) * 1e7, height * 1e3, height * 1e3, 5000, 5000)
    motion = (*(1e3 * north_east_down), 1e3 * math.hypot(*north_east_down[:2]))
    moment = (milliseconds, *utc.timetuple()[:6], 7 * fix, 20, utc.microsecond * 1000, 3 * fix, fix, 0, 12 * fix)
    return struct.pack("<IH6BIi4B10i28x", *moment, *(to_counts(value, 32) for value in (*place, *motion)))


class UbxEmulator(Emulator):
    """Unlike a receiver from the factory, it sends no NMEA and has no speed limit."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self.scanner, self._interval_s, self._rates = Frames(), 1.0, dict.fromkeys(NAVIGATION, 0)

    def _message(self, kind: bytes) -> bytes:
        return frame(kind, _payload(kind, self.channels[0].reading))

    def answer(self, message: Message) -> bytes:
        kind, payload = message.get("kind", b""), message.get("payload", b"")
        if kind in NAVIGATION and not payload:
            return self._message(kind)
        return frame(bytes([5, self._configure(kind, payload)]), kind) if kind[:1] == b"\x06" else b""

    def _configure(self, kind: bytes, payload: bytes) -> bool:
        if kind == CFG_MSG and payload[:2] in NAVIGATION and len(payload) in (3, 8):
            self._rates[payload[:2]] = payload[2 if len(payload) == 3 else 3]
        elif kind == CFG_RATE and len(payload) == 6:
            self._interval_s = max(0.025, int.from_bytes(payload[:2], "little") / 1000.0)
        elif kind == CFG_VALSET and len(payload) % 5 == 4:
            pairs = list(struct.iter_unpack("<IB", payload[4:]))
            if not all(key in _UART1_KEYS for key, _ in pairs):
                return False
            self._rates |= {_UART1_KEYS[key]: rate for key, rate in pairs}
        else:
            return False
        return True

    def advance(self) -> bytes:
        due = [kind for kind, rate in self._rates.items() if rate and self.is_due(kind, rate * self._interval_s)]
        return b"".join(map(self._message, due))


PROTOCOL = Protocol(("gnss",), UbxDriver, UbxEmulator, Settings, Decoder)
