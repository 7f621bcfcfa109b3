"""The bus behind hil_i2c_transfer: an emulated chip for each device that names a `part`, fed by that device's samples."""

from collections.abc import Callable
from typing import NamedTuple

from firmware_interfaces.chips import CHIPS, Chip
from firmware_interfaces.datasheets import ChipSensor
from firmware_interfaces.records import Sample
from flightsw.core.build_context import BuildContext


class Socket(NamedTuple):
    device: str
    sheet: ChipSensor
    sample: Sample
    chip: Chip


class I2cBus:
    def __init__(self, context: BuildContext, warn: Callable[[str], None]) -> None:
        self._warn, self._sockets = warn, dict[int, list[Socket]]()
        for name, sheet in context.config.all_of(ChipSensor).items():
            if kind := CHIPS.get(sheet.part or "", {}).get(sheet.type):
                sample = context.sample(name)
                socket = Socket(name, sheet, sample, kind(sample.memory[Sample.words :].tolist))
                self._sockets.setdefault(sheet.i2c_address or kind.addresses[0], []).append(socket)

    def transfer(self, address: int, sent: bytes, count: int, time_s: float) -> bytes | None:
        """None if nothing acknowledges, as a chip does not while a fault keeps its sample away."""
        if address not in self._sockets:
            if sent or count:  # and so is no scan of the bus
                present = ", ".join(f"{each[0].device} at 0x{at:02X}" for at, each in self._sockets.items())
                self._warn(
                    f"calls I2C address 0x{address:02X}, where no device has an emulated `part`. There is {present or 'none'}."
                )
            return None
        socket, *rivals = self._sockets[address]
        if rivals:
            self._warn(
                f"calls I2C address 0x{address:02X}, where {socket.device} hides {rivals[0].device}. Set `i2c_address`."
            )
        if not socket.sample.valid and time_s >= socket.sheet.latency_s:
            return None
        socket.chip.write(sent)
        return socket.chip.read(count, time_s) if count else b""

    def is_magnetometer(self, address: int) -> bool:
        return self._sockets[address][0].sheet.type == "magnetometer"
