"""What all these chips share: a file of registers behind a pointer, and three axes sampled at a rate that is set."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple


class Setup(NamedTuple):
    """What the control registers say."""

    rate_hz: float  # 0 while it is powered down
    step: float  # of one count, in SI
    is_big_endian: bool = False
    is_single: bool = False  # it powers down after one sample


class Chip:
    """An accelerometer reads zero, as in free fall. Interrupt pins, FIFOs and filters are left out."""

    addresses: ClassVar[tuple[int, ...]]  # the usual one first
    defaults: ClassVar[dict[int, int]]
    read_only: ClassVar[Sequence[int]]
    resets: ClassVar[tuple[int, int]]  # a register, and its bit that restores the defaults
    self_clearing: ClassVar[dict[int, int]] = {}
    data_at: ClassVar[int]
    ready: ClassVar[dict[int, int]]  # each status register, with its bits for a new sample
    offset_at: ClassVar[int | None] = None  # of three counts that it subtracts

    def __init__(self, measure: Callable[[], Sequence[float]]) -> None:
        self._measure, self._pointer = measure, 0
        self._reset()

    def setup(self) -> Setup:
        raise NotImplementedError

    def increments(self) -> bool:
        return True

    def power_down(self) -> None:
        """After a single sample."""

    def _reset(self) -> None:
        self.registers = bytearray(128)
        self._sampled: tuple[Setup, int] | None = None
        for register, value in self.defaults.items():
            self.registers[register] = value

    def write(self, data: bytes) -> None:
        self._pointer = data[0] & 0x7F if data else self._pointer
        for value in data[1:]:
            if self._pointer == self.resets[0] and value & self.resets[1]:
                self._reset()
            elif self._pointer not in self.read_only:
                self.registers[self._pointer] = value & ~self.self_clearing.get(self._pointer, 0)
            self._advance()

    def read(self, count: int, now_s: float) -> bytes:
        self._sample_if_due(now_s)
        data = bytearray()
        for _ in range(count):
            data.append(self.registers[self._pointer])
            if self.data_at <= self._pointer < self.data_at + 6:
                for register, bits in self.ready.items():
                    self.registers[register] &= ~bits
            self._advance()
        return bytes(data)

    def _advance(self) -> None:
        self._pointer = (self._pointer + self.increments()) & 0x7F

    def _sample_if_due(self, now_s: float) -> None:
        """The first sample on new settings is there at once, so that code which cannot wait still gets one."""
        setup = self.setup()
        turn = setup, math.floor(now_s * setup.rate_hz + 1e-6)
        if not setup.is_single and (setup.rate_hz == 0.0 or turn == self._sampled):
            return
        offsets = (0, 0, 0) if self.offset_at is None else struct.unpack_from("<3h", self.registers, self.offset_at)
        wanted = (value / setup.step - offset for value, offset in zip(self._measure(), offsets, strict=True))
        counts = (0 if math.isnan(each) else round(max(-32768.0, min(32767.0, each))) for each in wanted)
        struct.pack_into(">3h" if setup.is_big_endian else "<3h", self.registers, self.data_at, *counts)
        for register, bits in self.ready.items():
            self.registers[register] |= bits
        self._sampled = turn
        if setup.is_single:
            self.power_down()
