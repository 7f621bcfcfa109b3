"""The VectorNav VN-100 IMU, as a magnetometer and a gyro.

The driver takes the uncompensated values, as the unit's own filter assumes that it is on the ground.
"""

from collections.abc import Sequence
from typing import Literal

from firmware_interfaces.drivers.base import Channel, DeviceError, Driver, Emulator, Hardware, Protocol, Refusal
from firmware_interfaces.drivers.scanner import Message
from firmware_interfaces.drivers.vn100_codec import (
    LINES,
    REGISTERS,
    Decoder,
    Values,
    binary_frame,
    binary_layout,
    line,
    register_text,
)
from firmware_interfaces.ports import BITS_PER_BYTE, Port
from spacemath.vectors import ZERO

BAD_CHECK, UNKNOWN_COMMAND, TOO_FEW, BAD_VALUE, UNKNOWN_REGISTER, REFUSED, BAUD_TOO_LOW = 3, 4, 5, 7, 8, 9, 12
_ERRORS = {
    BAD_CHECK: "bad check", UNKNOWN_COMMAND: "unknown command", TOO_FEW: "too few fields", BAD_VALUE: "bad value",
    UNKNOWN_REGISTER: "unknown register", REFUSED: "access refused", BAUD_TOO_LOW: "baud too low",
}  # fmt: skip
SLOWEST_STREAM_S = 1.1
_STREAMS = {0: "", 1: "VNYPR", 2: "VNQTN", 8: "VNQMR", 14: "VNYMR", 19: "VNIMU"}
_IDENTITY = {1: "VN-100T-CR", 2: "1", 3: "0100000001", 4: "3.1.0.0"}
_FACTORY = {5: "115200", 6: "14", 7: "40", 30: "0,0,0,0,1,0,1", 75: "0,0,00", 76: "0,0,00", 77: "0,0,00"}
_CHOICES = {
    5: (9600, 19200, 38400, 57600, 115200, 128000, 230400, 460800, 921600),
    6: tuple(_STREAMS),
    7: (0, 1, 2, 4, 5, 10, 20, 25, 40, 50, 100, 200),
}


class Settings(Hardware):
    encoding: Literal["binary", "ascii"] = "binary"
    """The form of message that is asked for."""


class Vn100Driver(Driver):
    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self.scanner, self._binary = Decoder(), channels[0].settings.encoding == "binary"

    def _request(self, body: str, reply: str | None = None) -> Message:
        kind, *fields = body.split(",")

        def answers(message: Message) -> bool:
            echoes = message["type"] == kind and message["fields"][:1] == fields[:1]
            return echoes or message["type"] in ("VNERR", reply)

        message = self.ask(line(body), answers, f"${body}")
        if message["type"] == "VNERR":
            code = "".join(message["fields"][:1])
            raise Refusal(f"${body} gave error {code} ({_ERRORS.get(int(code or '0', 16), 'see its manual')})")
        return message

    def start(self) -> str:
        model, found = " ".join(self._request("VNRRG,01")["fields"][1:]), self.channels[0].found
        if "streaming" not in found:
            found["streaming"] = self._is_streaming()
        self._request("VNASY,0")
        if self._binary:
            if "output" not in found:
                found["output"] = ",".join(self._request("VNRRG,75")["fields"][1:])
            self._request("VNWRG,75,0,16,04,000A")  # on no port, so only when polled: uncompensated field and rate
        return f"VectorNav {model}"

    def _is_streaming(self) -> bool:
        """No register says whether the stream is paused, so it is listened for."""
        for _ in range(round(SLOWEST_STREAM_S / 0.02)):
            self.pause(0.02)
            if self.flush():
                return True
        return False

    def restore_settings(self) -> None:
        found = self.channels[0].found
        if "output" in found:
            self._request(f"VNWRG,75,{found['output']}")
        if found.get("streaming"):
            self._request("VNASY,1")

    def read(self, channels: Sequence[Channel]) -> None:
        message = self._request("VNBOM,1", "binary") if self._binary else self._request("VNRRG,54")
        for channel in channels:
            quantity = "field_T" if channel.type == "magnetometer" else "rate_rad_s"
            if f"raw_{quantity}" not in message:
                raise DeviceError("it has lost its settings")
            setattr(channel.reading, quantity, message[f"raw_{quantity}"])
            channel.reading.valid = True


class _Commands(Decoder):
    takes_unchecked = True


class Vn100Emulator(Emulator):
    """Its own attitude filter is not emulated: it reports being level."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self.scanner, self._saved = _Commands(), dict(_FACTORY)
        self._registers, self._streaming = dict(_FACTORY), True

    def _values(self) -> Values:
        magnetometer, gyro = self.reading_of("magnetometer"), self.reading_of("gyro")
        vectors = {
            "field_T": magnetometer.field_T if magnetometer else ZERO,
            "rate_rad_s": gyro.rate_rad_s if gyro else ZERO,
            "acceleration_m_s2": (0.0, 0.0, -9.807),
        }
        rest = {"time_s": [self.now_s], "temperature_C": [25.0], "pressure_Pa": [101325.0]}
        level = {"yaw_pitch_roll_rad": ZERO, "attitude_ned_xyzw": (0.0, 0.0, 0.0, 1.0)}
        return {**vectors, **{f"raw_{name}": vector for name, vector in vectors.items()}, **rest, **level}

    def _line(self, body: str) -> bytes:
        return line(body, with_crc=self._registers[30].split(",")[4] != "1")

    def _error(self, code: int) -> bytes:
        return self._line(f"VNERR,{code:02X}")

    def _frame(self, register: int) -> bytes:
        groups, *masks = (int(field, 16) for field in self._registers[register].split(",")[2:])
        return binary_frame(groups, masks, self._values()) if groups else b""

    def answer(self, message: Message) -> bytes:
        kind, fields = message["type"], message.get("fields", [])
        if kind in ("VNRRG", "VNWRG", "VNASY", "VNBOM") and len(fields) < 1 + (kind == "VNWRG"):
            return self._error(TOO_FEW)
        try:
            match kind:
                case "VNRRG":
                    return self._read(int(fields[0]))
                case "VNWRG":
                    return self._write(int(fields[0]), fields[1:])
                case "VNBOM":
                    return self._frame({1: 75, 2: 76, 3: 77}[int(fields[0])])
                case "VNASY":
                    self._streaming = {0: False, 1: True}[int(fields[0])]
                case "VNWNV":
                    self._saved = dict(self._registers)
                case "VNRST" | "VNRFS":
                    self._saved = dict(_FACTORY) if kind == "VNRFS" else self._saved
                    self._registers, self._streaming = dict(self._saved), True
                case _:
                    return self._error(BAD_CHECK if kind == "damaged" else UNKNOWN_COMMAND)
        except (ValueError, LookupError):
            return self._error(BAD_VALUE)
        return self._line(",".join([kind, *fields]))

    def _read(self, register: int) -> bytes:
        text = (
            register_text(register, self._values())
            if register in REGISTERS
            else (_IDENTITY | self._registers).get(register)
        )
        return self._error(UNKNOWN_REGISTER) if text is None else self._line(f"VNRRG,{register:02},{text}")

    def _write(self, register: int, fields: list[str]) -> bytes:
        if register not in self._registers:
            return self._error(REFUSED if register in REGISTERS or register in _IDENTITY else UNKNOWN_REGISTER)
        numbers = [int(field, 16 if register >= 75 and at >= 2 else 10) for at, field in enumerate(fields)]
        if register >= 75:
            list(binary_layout(numbers[2], numbers[3:]))
        if numbers[0] not in _CHOICES.get(register, numbers) or (register == 30 and len(fields) != 7):
            return self._error(BAD_VALUE)
        if register >= 75 and not (0 <= numbers[2] < 256 and all(0 <= mask < 65536 for mask in numbers[3:])):
            return self._error(BAD_VALUE)
        changed = self._registers | {register: fields[0] if register in _CHOICES else ",".join(fields)}
        if len(self._stream_line(int(changed[6]))) * BITS_PER_BYTE * int(changed[7]) > int(changed[5]):
            return self._error(BAUD_TOO_LOW)
        self._registers = changed
        return self._line(",".join([f"VNWRG,{register:02}", *fields]))

    def _stream_line(self, choice: int) -> bytes:
        kind = _STREAMS[choice]
        return self._line(f"{kind},{register_text(LINES[kind], self._values())}") if kind else b""

    def advance(self) -> bytes:
        output, rate_hz = b"", int(self._registers[7])
        if self._streaming and rate_hz and self.is_due("text", 1.0 / rate_hz):
            output += self._stream_line(int(self._registers[6]))
        for register in (75, 76, 77):
            ports, divisor = map(int, self._registers[register].split(",")[:2])
            if self._streaming and ports & 1 and divisor > 0 and self.is_due(register, divisor / 800.0):
                output += self._frame(register)
        return output


PROTOCOL = Protocol(("magnetometer", "gyro"), Vn100Driver, Vn100Emulator, Settings, Decoder)
