"""Wheels that share a line and are all commanded by one packet, so the driver must be given every channel."""

import re

from firmware_interfaces.drivers import INCOMPLETE, DeviceError, Driver, Emulator, Hardware, Protocol, Scanner


class Settings(Hardware):
    slot: int = 0

    def identity(self):
        return self.slot


class Lines(Scanner):
    start = re.compile(rb"[A-Z]")
    longest = 200

    def parse(self, data):
        if b"\n" not in data:
            return INCOMPLETE
        kind, *words = data[: data.index(b"\n")].decode().split()
        return data.index(b"\n") + 1, {"type": kind, "numbers": [float(word) for word in words]}


class PairDriver(Driver):
    def __init__(self, port, channels):
        super().__init__(port, channels)
        self.scanner = Lines()

    def start(self):
        print("drivers may print")
        if len(self.channels) != 2:
            raise DeviceError("it is a pair")
        self.pause(0.01)
        self.make_safe()
        return f"a pair of wheels, patient for {self.patience_s:.1f} s"

    def command(self, channel):
        torques = [each.order.torque_N_m for each in sorted(self.channels, key=lambda each: each.settings.slot)]
        self.port.write(f"T {torques[0]} {torques[1]}\n".encode())

    def read(self, channels):
        speeds = self.ask(b"Q\n", lambda message: message["type"] == "S", "a poll")["numbers"]
        for channel in channels:
            channel.reading.valid, channel.reading.speed_rad_s = True, speeds[channel.settings.slot]


class PairEmulator(Emulator):
    def __init__(self, channels):
        super().__init__(channels)
        self.scanner = Lines()

    def answer(self, message):
        if message["type"] == "Q":
            return f"S {self.channels[0].reading.speed_rad_s} {self.channels[1].reading.speed_rad_s}\n".encode()
        for channel, torque in zip(self.channels, message["numbers"], strict=True):
            channel.order.torque_N_m = torque
        return b""


PROTOCOL = Protocol(("wheel",), PairDriver, PairEmulator, Settings, Lines)
