"""Devices written from their protocol notes alone. They import nothing of ours, so a fault in a codec cannot hide.

Like the real ones, each holds its last command for ever.
"""

import math
import os
import re
import select
import struct
import threading
import time
import tty
import zlib
from collections import deque
from functools import reduce


class Mock:
    """One end of a serial cable. The other is at `port`."""

    def __init__(self, latency_s=0.0):
        self.near, self.far = os.openpty()
        tty.setraw(self.far)
        os.set_blocking(self.near, False)
        self.port, self.latency_s = os.ttyname(self.far), latency_s
        self.inbox, self.outbox = b"", deque()
        self.mute = False  # hears nothing and says nothing
        self.boot_s, self._awake_at = 0.0, None

    def consume(self):
        """Take whole requests from the inbox."""
        raise NotImplementedError

    def tick(self):
        pass

    def say(self, data, after_s=0.0):
        self.outbox.append((time.monotonic() + self.latency_s + after_s, data))

    def serve(self):
        data = os.read(self.near, 4096) if select.select([self.near], [], [], 0)[0] else b""
        if data and self._awake_at is None:  # a pseudo-terminal has no DTR, so the first byte stands for the opening
            self._awake_at = time.monotonic() + self.boot_s
        self.tick()
        if data and not self.mute and time.monotonic() >= self._awake_at:
            self.inbox += data
            self.consume()
        while self.outbox and self.outbox[0][0] <= time.monotonic():
            reply = self.outbox.popleft()[1]
            if select.select([], [self.near], [], 0)[1]:
                os.write(self.near, reply)

    def lines(self):
        *whole, self.inbox = self.inbox.split(b"\n")
        return [line.decode(errors="replace").strip() for line in whole]


class Room:
    """Serves mocks in one thread, in the order given, so that a sensor always sees what an actuator was told before."""

    def __init__(self):
        self.mocks, self._done = [], threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def add(self, mock):
        self.mocks = [*self.mocks, mock]
        return mock

    def _serve(self):
        while not self._done.is_set():
            select.select([mock.near for mock in self.mocks], [], [], 0.001)
            for mock in self.mocks:
                mock.serve()

    def close(self):
        self._done.set()
        self._thread.join()
        for mock in self.mocks:
            os.close(mock.near)
            os.close(mock.far)


class PololuBoards(Mock):
    """Boards 13, 14 and 15 on one line. A board's speed follows its target only at the next millisecond's update."""

    LENGTHS = {0x03: 0, 0x05: 2, 0x06: 2, 0x60: 0, 0x21: 1, 0x42: 0}
    FULL_MILLIAMPS = 100

    def __init__(self, latency_s=0.0):
        super().__init__(latency_s)
        self.targets, self.stopped = [0, 0, 0], [True] * 3
        self._before, self._set_at = [0, 0, 0], [0.0] * 3
        self.history = []  # (time, targets) at each change
        self.ignores_commands = False

    @property
    def is_driven(self):
        return any(self.targets)

    def speed(self, axis):
        return self.targets[axis] if time.monotonic() > self._set_at[axis] + 0.001 else self._before[axis]

    def consume(self):
        while match := re.search(rb"\xaa([\x0d-\x0f])([\x00-\x7f])([\x00-\x7f]*)", self.inbox):
            count = self.LENGTHS[match[2][0]]
            if len(match[3]) < count:
                return
            self.inbox = self.inbox[match.start(3) + count :]
            self._obey(match[1][0] - 13, match[2][0], match[3][:count])

    def _obey(self, axis, command, data):
        if command == 0x42:
            self.say(b"\xa3\x00\x04\x01")
        elif command == 0x21:
            milliamps = round(abs(self.speed(axis)) * self.FULL_MILLIAMPS / 3200)
            values = {0: self.stopped[axis], 20: self.targets[axis], 21: self.speed(axis), 44: milliamps}
            self.say(struct.pack("<h", values[data[0]]))
        elif not self.ignores_commands:
            self.stopped[axis] = {0x03: False, 0x60: True}.get(command, self.stopped[axis])
            target = (data[0] + 32 * data[1]) * (1 if command == 0x05 else -1) if data and not self.stopped[axis] else 0
            if command != 0x03 and target != self.targets[axis]:
                self._before[axis], self._set_at[axis], self.targets[axis] = self.speed(axis), time.monotonic(), target
                self.history.append((time.monotonic(), tuple(self.targets)))

    def pulses_s(self):
        """How long each spell with any coil on has lasted."""
        spells, on_at = [], None
        for at, targets in self.history:
            if on_at is None:
                on_at = at
            elif not any(targets):
                spells, on_at = [*spells, at - on_at], None
        return spells


ROOM_GAUSS = (0.2, -0.05, 0.4)


class Vn100(Mock):
    """It feels `coils` through `coupling`, in gauss at full duty, with a row for each of its axes."""

    def __init__(self, coils=None, coupling=((0.3, 0, 0), (0, 0.3, 0), (0, 0, 0.3)), latency_s=0.0):
        super().__init__(latency_s)
        self._coils, self._coupling, self._next_line_at = coils, coupling, 0.0
        self.streaming, self.registers = True, {1: "VN-100T-CR", 75: "0,8,01,0028"}

    def _line(self, body):
        self.say(f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n".encode())

    def field(self):
        duties = [target / 3200 for target in self._coils.targets] if self._coils else [0, 0, 0]
        felt = [sum(gain * duty for gain, duty in zip(row, duties, strict=True)) for row in self._coupling]
        return [room + extra for room, extra in zip(ROOM_GAUSS, felt, strict=True)]

    def tick(self):
        if self.streaming and not self.mute and time.monotonic() > self._next_line_at:
            self._next_line_at = time.monotonic() + 0.1
            self._line("VNYPR,+000.000,+000.000,+000.000")

    def consume(self):
        for body in (line[1:].partition("*")[0] for line in self.lines()):
            command, number, *values = body.split(",")
            if command == "VNASY":
                self.streaming = number == "1"
                self._line(body)
            elif command == "VNWRG":
                self.registers[int(number)] = ",".join(values)
                self._line(body)
            elif command == "VNRRG":
                self._line(f"{body},{self.registers[int(number)]}")
            elif command == "VNBOM" and self.registers[75].endswith(",04,000A"):
                frame = struct.pack("<BH6f", 4, 0x0A, *self.field(), 0, 0, 0)
                self.say(b"\xfa" + frame + struct.pack(">H", self._crc(frame)))

    @staticmethod
    def _crc(data):
        crc = 0
        for byte in data:
            crc ^= byte << 8
            for _ in range(8):
                crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
        return crc


def nsp_crc(data):
    crc = 0xFFFF
    for bit in (byte >> place & 1 for byte in data for place in range(8)):
        crc = crc >> 1 ^ (0x8408 if (crc ^ bit) & 1 else 0)
    return struct.pack("<H", crc)


def slip(data):
    return data.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def unslip(data):
    return data.strip(b"\xc0").replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")


class Wheel:
    INERTIA = 2e-5

    def __init__(self, init_s=0.0):
        self.init_s, self.running_from = init_s, math.inf
        self.mode, self.torque, self.speed, self.fastest = 0, 0.0, 0.0, 0.0
        self.mute = self.ignores_commands = False
        self._spun_at = time.monotonic()

    def spin(self):
        now = time.monotonic()
        self.speed += self.torque / self.INERTIA * (now - self._spun_at)
        self.fastest, self._spun_at = max(self.fastest, abs(self.speed)), now

    def answer(self, command, data):
        """The reply's data, or None to refuse, and how long it takes."""
        if command == 0:
            return b"mock wheel", 0.0
        if command == 1:
            self.running_from = min(self.running_from, time.monotonic() + self.init_s)
            return data, max(0.0, self.running_from - time.monotonic())
        if time.monotonic() < self.running_from:
            return None, 0.0
        if command == 7:
            return data + (
                struct.pack("<f", self.speed) if data[0] else struct.pack("<Bf", self.mode, self.torque)
            ), 0.0
        if not self.ignores_commands:
            self.mode, value = struct.unpack("<xBf", data)
            self.torque = value if self.mode == 0x12 else 0.0
        return data, 0.0

    def reply(self, message):
        """To a whole NSP message, as a whole one."""
        address, host, control, data = *message[:3], message[3:-2]
        assert message[-2:] == nsp_crc(message[:-2])
        answer, after_s = self.answer(control & 0x1F, data)
        body = bytes([host, address, control | (0 if answer is None else 0x20)]) + (data if answer is None else answer)
        return body + nsp_crc(body), after_s


class WheelBus(Mock):
    """RW4 wheels from address 0x20 up."""

    def __init__(self, count, init_s=0.0):
        super().__init__()
        self.wheels = [Wheel(init_s) for _ in range(count)]

    @property
    def is_driven(self):
        return any(wheel.torque for wheel in self.wheels)

    def tick(self):
        for wheel in self.wheels:
            wheel.spin()

    def consume(self):
        *frames, self.inbox = self.inbox.split(b"\xc0")
        for message in map(unslip, filter(None, frames)):
            if not (wheel := self.wheels[message[0] - 0x20]).mute:
                reply, after_s = wheel.reply(message)
                self.say(b"\xc0" + slip(reply), after_s)


class I2cBridge(Mock):
    """The serial bridge of docs/protocol.md. One made for release 0.1.0 knows no combined transfer."""

    def __init__(self, combines=True):
        super().__init__()
        self._combines = combines

    def write(self, address, data, stops):
        raise NotImplementedError

    def read(self, address, count):
        raise NotImplementedError

    def consume(self):
        *frames, self.inbox = self.inbox.split(b"\0")
        for frame in filter(None, frames):
            request = b""
            while frame:
                request, frame = request + frame[1 : frame[0]] + b"\0", frame[frame[0] :]
            address, action, data = request[0], request[1:2], request[2:-5]
            reply = b"A"
            if action == b"W":
                self.write(address, data, stops=True)
            elif action == b"R":
                reply += self.read(address, data[0]).ljust(data[0], b"\xff")
            elif self._combines:
                self.write(address, data[1:], stops=False)
                reply += self.read(address, data[0]).ljust(data[0], b"\xff")
            else:
                reply = b"N"
            runs = (reply + struct.pack("<I", zlib.crc32(reply))).split(b"\0")
            self.say(b"\0" + b"".join(bytes([len(run) + 1]) + run for run in runs) + b"\0")


class SmallWheel(I2cBridge):
    """An RW-0.003. If it `needs_repeated_start`, a STOP makes it forget its reply."""

    def __init__(self, needs_repeated_start, combines):
        super().__init__(combines)
        self.wheel, self._forgets, self._reply = Wheel(), needs_repeated_start, b""

    def tick(self):
        self.wheel.spin()

    def write(self, address, data, stops):
        reply = self.wheel.reply(bytes([address]) + unslip(data))[0]
        self._reply = b"" if stops and self._forgets else slip(reply[2:])

    def read(self, address, count):
        return self._reply


class Imtq(I2cBridge):
    """Its coils stay on for `overrun_s` longer than they were told, which only its own flag reveals."""

    def __init__(self):
        super().__init__()
        self.overrun_s, self.flagged = 0.0, 0
        self._dipole, self._off_at, self._reply, self._field = (0, 0, 0), 0.0, b"", bytes(13)

    def write(self, address, data, stops):
        dipole = self._dipole if time.monotonic() < self._off_at else (0, 0, 0)
        if data[0] == 0x06:
            *self._dipole, milliseconds = struct.unpack("<3hH", data[1:])
            self._off_at = time.monotonic() + milliseconds / 1000 + self.overrun_s
        elif data[0] == 0x03:
            self._off_at = 0.0
        elif data[0] == 0x04:
            field = [round(1e5 * gauss) + 15 * counts for gauss, counts in zip(ROOM_GAUSS, dipole, strict=True)]
            self._field, self.flagged = struct.pack("<3iB", *field, any(dipole)), self.flagged + any(dipole)
        bodies = {0x41: bytes(7), 0x43: self._field, 0x46: struct.pack("<3h", *dipole)}
        self._reply = bytes([data[0], 0x80]) + bodies.get(data[0], b"")

    def read(self, address, count):
        return self._reply


class Lis2mdl(Imtq):
    """The chip, on one bus with an iMTQ. It powers on idle, with zeros in its outputs."""

    def __init__(self):
        super().__init__()
        self._at = 0
        self.power_on()

    def power_on(self):
        self._registers = bytearray(256)
        self._registers[0x4F], self._registers[0x60] = 0x40, 0x03

    def write(self, address, data, stops):
        if address != 0x1E:
            super().write(address, data, stops)
        elif data:
            self._at = data[0] & 0x7F
            self._registers[self._at : self._at + len(data) - 1] = data[1:]
            self._registers[0x60] &= 0x9F  # a reset is over at once

    def read(self, address, count):
        if address != 0x1E:
            return super().read(address, count)
        if not self._registers[0x60] & 0x03:
            self._registers[0x68:0x6E] = struct.pack("<3h", 100, -50, 300)
        return bytes(self._registers[self._at : self._at + count])


class Supply(Mock):
    """Three bipolar outputs into 4 Ω. It starts in voltage mode, where CURR is only a limit."""

    OHMS = 4.0

    def __init__(self, mode_command="FUNC:MODE CURR", needs_remote=False):
        super().__init__()
        self._mode_command, self._needs_remote, self._errors = mode_command, needs_remote, []
        self.outputs = [{"VOLT": 0.0, "CURR": 0.0, "OUTP": 0.0, "by current": False} for _ in range(3)]
        self._selected, self.remote, self.lowest_A = self.outputs[0], False, 0.0

    def amps(self, output):
        most = abs(output["VOLT"]) / self.OHMS
        if output["by current"]:
            return output["OUTP"] * max(-most, min(most, output["CURR"]))
        return output["OUTP"] * math.copysign(min(most, abs(output["CURR"])), output["VOLT"])

    @property
    def is_driven(self):
        return any(map(self.amps, self.outputs))

    def consume(self):
        import termios

        for line in self.lines():
            word, _, argument = line.partition(" ")
            has_two_stop_bits = termios.tcgetattr(self.far)[2] & termios.CSTOPB
            if line in ("SYST:REM", "SYST:LOC") and has_two_stop_bits:
                self.remote = line == "SYST:REM"
            elif self._needs_remote and not self.remote:
                continue
            elif line == self._mode_command:
                self._selected["by current"] = True
            elif word == "INST:NSEL":
                self._selected = self.outputs[int(argument) - 1]
            elif word in self._selected:
                self._selected[word] = float(argument)
            elif line == "*CLS":
                self._errors.clear()
            elif line == "SYST:ERR?":
                self.say(self._errors.pop(0) if self._errors else b'0,"No error"\n')
            elif line in ("*IDN?", "MEAS:CURR?"):
                self.say(b"mock,supply,0,1\n" if line == "*IDN?" else b"%+.5E\n" % self.amps(self._selected))
            else:
                self._errors.append(b'-113,"Undefined header"\n')
            self.lowest_A = min(self.lowest_A, self.amps(self._selected))


class Ublox(Mock):
    """It answers polls of the NAV messages whose ids it `knows`, and chatters in NMEA."""

    POSITION_CM, VELOCITY_CM_S, WEEK = (398060000, -10000, 496680000), (10, -20, 30), 2402

    def __init__(self, knows):
        super().__init__()
        self._knows = knows

    def consume(self):
        polls, self.inbox = re.findall(rb"\xb5\x62\x01(.)\0\0", self.inbox, re.DOTALL), b""
        self.say(b"$GNGGA,072918.00,,,,,0,00,99.99,,,,,,*7D\r\n")
        payloads = {
            0x01: struct.pack("<I3iI", 1000, *self.POSITION_CM, 500),
            0x11: struct.pack("<I3iI", 1000, *self.VELOCITY_CM_S, 50),
            0x20: struct.pack("<IihbBI", 1000, 0, self.WEEK, 18, 7, 20),
            0x06: struct.pack("<IihBB3iI3iIHxB4x", 1000, 0, self.WEEK, 3, 0x0D, *self.POSITION_CM, 500, *self.VELOCITY_CM_S, 50, 150, 8),
        }  # fmt: skip
        for number in (poll[0] for poll in polls if poll[0] in self._knows):
            body, a, b = struct.pack("<BBH", 1, number, len(payloads[number])) + payloads[number], 0, 0
            for byte in body:
                a, b = (a + byte) % 256, (b + a + byte) % 256
            self.say(b"\xb5\x62" + body + bytes([a, b]))


class WheelPair(Mock):
    """What the released plug-in drives."""

    def __init__(self):
        super().__init__()
        self.wheels = [Wheel(), Wheel()]
        self.ignores_commands = False

    @property
    def is_driven(self):
        return any(wheel.torque for wheel in self.wheels)

    def tick(self):
        for wheel in self.wheels:
            wheel.spin()

    def consume(self):
        for kind, *torques in map(str.split, self.lines()):
            if kind == "Q":
                self.say(f"S {self.wheels[0].speed} {self.wheels[1].speed}\n".encode())
            elif not self.ignores_commands:
                self.wheels[0].torque, self.wheels[1].torque = map(float, torques)
