"""Our own device protocol, for any type of device. docs/protocol.md is the specification, and c/ has a board that speaks it."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import msgpack
import numpy as np
from pydantic import Field

from firmware_interfaces.datasheets import DATASHEETS
from firmware_interfaces.drivers.base import Channel, DeviceError, Driver, Emulator, Hardware, Protocol, Refusal
from firmware_interfaces.framing import Deframer, frame
from firmware_interfaces.links.serial_line import SerialLink
from firmware_interfaces.messages import DESCRIBE, DESCRIPTION, ORDER, READING, VERSION, decode
from firmware_interfaces.ports import Port
from spacemath.settings import Count


class Settings(Hardware):
    number: Annotated[Count, Field(le=255)] = 0
    """Which of the board's devices of this type it is, from 0."""

    def identity(self) -> object:
        return self.number


class BoardDriver(Driver):
    times_coils = True

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self._link, self._sequence, self._slots = SerialLink(port), 0, dict[str, int]()

    def _request(self, kind: int, reply: int, *body: object) -> Any:
        self._sequence += 1
        self._link.send(msgpack.packb([kind, self._sequence, *body]))
        for _ in range(100):
            if (data := self._link.receive(self.timeout_s)) is None:
                break
            if (message := decode(data)) and message[:2] == [reply, self._sequence]:
                return message[2]
        raise DeviceError(f"no answer within {self.timeout_s:g} s")

    def start(self) -> str:
        board = self._request(DESCRIBE, DESCRIPTION, {})
        if board.get("version") != VERSION or not isinstance(board.get("types"), list):
            raise Refusal(f"it speaks version {board.get('version')} of the protocol, not {VERSION}")
        for channel in self.channels:
            slots = [slot for slot, kind in enumerate(board["types"]) if kind == channel.type]
            if channel.settings.number >= len(slots):
                raise Refusal(
                    f"it has no {channel.type} number {channel.settings.number}, only {board['types']!s:.200}"
                )
            self._slots[channel.name] = slots[channel.settings.number]
        self.make_safe()
        return f"{board.get('name', 'a board')!s:.200}"

    def _exchange(self, channel: Channel, order: bytes) -> None:
        sample = self._request(ORDER, READING, order, self._slots[channel.name], math.ceil(self.patience_s * 1000.0))
        if len(sample) != channel.reading.memory.nbytes:
            raise DeviceError(f"its {channel.type} sample has {len(sample)} bytes, not {channel.reading.memory.nbytes}")
        channel.reading.memory[:] = np.frombuffer(sample)

    def command(self, channel: Channel) -> None:
        self._exchange(channel, channel.order.memory.tobytes())

    def read(self, channels: Sequence[Channel]) -> None:
        for channel in channels:
            self._exchange(channel, b"")


class BoardEmulator(Emulator):
    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(sorted(channels, key=lambda channel: channel.settings.number))
        self._deframer, self._safe_at_s = Deframer(), dict[int, float]()

    def feed(self, data: bytes) -> bytes:
        replies = (self._reply(*message) for message in map(decode, self._deframer.feed(data)) if message)
        return b"".join(frame(msgpack.packb(reply)) for reply in replies if reply)

    def _reply(
        self, kind: int, sequence: int, body: Any, slot: Any = None, patience_ms: Any = None, *_: Any
    ) -> list[Any] | None:
        if kind == DESCRIBE:
            types = [channel.type for channel in self.channels]
            return [DESCRIPTION, sequence, {"version": VERSION, "name": "emulated board", "types": types}]
        if kind != ORDER or type(slot) is not int or type(patience_ms) is not int or not 0 <= slot < len(self.channels):
            return None
        channel = self.channels[slot]
        if body and len(body) == channel.order.memory.nbytes:
            channel.order.memory[:] = np.frombuffer(body)
            self._safe_at_s[slot] = self.now_s + min(
                patience_ms / 1000.0, getattr(channel.order, "on_time_s", math.inf)
            )
            if channel.type == "magnetorquer":
                channel.reading.dipole_A_m2 = channel.order.dipole_A_m2
        return [READING, sequence, channel.reading.memory.tobytes()]

    def advance(self) -> bytes:
        for slot, safe_at_s in self._safe_at_s.items():
            if self.now_s >= safe_at_s:
                self.channels[slot].order.memory[:] = 0.0
        return b""


PROTOCOL = Protocol(tuple(DATASHEETS), BoardDriver, BoardEmulator, Settings, shares_board=True)
