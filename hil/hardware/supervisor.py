"""The health of the real units on one port: starting them, losing and regaining each alone, and making them safe."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from firmware_interfaces.drivers import Channel, DeviceError, Refusal, find_protocol
from firmware_interfaces.drivers.base import MOTION_WATCHED_S, WrongOutput, start_when_booted
from firmware_interfaces.drivers.i2c import I2cDriver
from firmware_interfaces.ports import Port, PortError, SerialPort
from hil.hardware.bindings import open_port
from hil.hardware.device_messages import Connection, Measured, Report, Setup
from hil.hardware.units import SHORTEST_TURN_S, CutShort, Turns, Unit, cause_of, units_of
from hil.hardware.zero_readings import ReadsZero

MISSES_TOLERATED = 2
RETRY_EVERY_S = 0.5
RETRY_SHARE = 0.2  # the most of a port's time that setting a lost chip up again may take from the others
READ_BACK_S = 2.0  # for a ramp or a current to die away
WIRING_HINT = ". Check its power, wiring and baud rate with `hil probe`"


class Supervisor:
    def __init__(
        self, index: int, setup: Setup, send: Callable[[Any], None], when_safe: Callable[[Unit], None]
    ) -> None:
        self._index, self._setup, self._send, self._when_safe = index, setup, send, when_safe
        self._told_unsafe = set[Unit]()
        line = setup.lines[index]
        models = {device.name: device.model_class.model_validate(device.table) for device in line.devices}
        self._channels = [
            Channel(name, model.type, model.hardware, model, model.sample(), model.command(), line.axes)
            for name, model in models.items()
        ]
        self._url, self._settings = line.url, self._channels[0].settings
        self.units, self.turns = units_of(self._channels, setup.may_be_driven), Turns()
        self._boot_s: float = max(channel.settings.boot_s for channel in self._channels)
        self._timeout_s: float = max(channel.settings.timeout_s for channel in self._channels)
        self.longest_turn_s: float = 4.0 * self._timeout_s + 5.0
        self.longest_shutdown_s = self._boot_s + READ_BACK_S + 2.0 * self.longest_turn_s
        self._port: Port | None = None
        self._opened_at = 0.0
        self._identity = ""

    @property
    def live(self) -> list[Unit]:
        """Those that have just missed an answer come last, so that the rest do not wait for them."""
        return sorted((unit for unit in self.units if not unit.is_lost), key=lambda unit: unit.misses)

    def tell(self, unit: Unit, name: str, news: str) -> None:
        label = f"{' and '.join(unit.names)} ({unit.channels[0].settings.driver} on {self._url})"
        self._send(Report(unit.names, name, f"{label}{news if news[0] == ':' else ' ' + news}"))

    def publish(self, channel: Channel, order: list[float] | None = None) -> None:
        reading = channel.reading.memory.tolist()
        self._send(Measured(self._index, channel.name, reading, order or [0.0] * channel.order.words))

    def connect(self) -> None:
        """Start every unit, and tell the bench how that went."""
        identities = list[str]()

        def start() -> None:
            self._open()
            identities.extend(map(start_when_booted, dict.fromkeys(unit.driver for unit in self.units)))
            for unit in self.units:
                self._enter_service(unit)

        if (failure := self.turns.take(start, math.inf)) is None:
            self._identity = ", ".join(identities)
            self._send(Connection(self._index, self._identity))
            return
        self._order_safe()  # those that do answer may have been left on
        is_silent = isinstance(failure, DeviceError) and not isinstance(failure, Refusal)
        self._send(Connection(self._index, "", cause_of(failure) + WIRING_HINT * is_silent))

    def work(self, unit: Unit, action: Callable[[], object], cut_at: float = math.inf) -> Exception | None:
        """One turn of a unit in service. Returns what went wrong, if anything did."""
        began = time.monotonic()
        failure = DeviceError("it is lost") if unit.is_lost else self.turns.take(action, self._limit_s(unit), cut_at)
        if failure is None:
            unit.usual_s = max(0.99 * unit.usual_s, time.monotonic() - began)
        elif not (unit.is_lost or isinstance(failure, CutShort)):
            self._note_miss(unit, failure)
        return failure

    def recover(self, cut_at: float = math.inf) -> None:
        """Try again those that are lost."""
        now, waited_s = time.monotonic(), self._boot_s + 2.0 * self._timeout_s
        if not self.live and now > max(self._opened_at, *(unit.heard_at for unit in self.units)) + waited_s:
            self._close()  # opening it again is a last resort, since that reboots some boards
        for unit in self.units:
            if unit.is_lost and now >= unit.retry_at:
                # A chip takes a while to set up, but one that is absent costs nothing, since the bus says so at once.
                is_chip = self._port is not None and isinstance(unit.driver, I2cDriver) and not unit.actuators
                began, limit_s = time.monotonic(), self.longest_turn_s if is_chip else self._limit_s(unit)
                failure = self.turns.take(partial(self._revive, unit), limit_s, cut_at)
                held_up_s = (time.monotonic() - began) * (is_chip and bool(self.live))
                unit.retry_at = time.monotonic() + max(RETRY_EVERY_S, held_up_s / RETRY_SHARE)
                if failure is None:
                    self.tell(unit, "reconnected", f"is back: {self._identity}")
                elif isinstance(failure, PortError):
                    self._lose_port(failure)
                elif unit.may_be_driven and self._siblings(unit):  # the driver's start may have failed for one of them
                    self._secure(unit)

    def make_safe(self, is_final: bool) -> None:
        """Order every actuator safe, and then read each back."""
        self.turns.is_urgent = False
        self._order_safe()
        deadline = time.monotonic() + READ_BACK_S + (self._boot_s if is_final and self._port is None else 0.0)
        while unsafe := [unit for unit in self.units if unit.may_be_driven and (is_final or not unit.is_lost)]:
            if time.monotonic() > deadline:
                break
            for unit in unsafe:
                unit.retry_at = 0.0
                if not unit.is_lost:
                    self._secure(unit)
            if any(unit.is_lost for unit in unsafe):
                self.recover()
            if any(unit.may_be_driven for unit in unsafe):
                time.sleep(SHORTEST_TURN_S)
        for unit in unsafe:
            self.tell_unsafe(unit)

    def tell_lost(self, unit: Unit, cause: str) -> None:
        unit.why_unsafe = cause
        self.tell(unit, "lost", f"is lost: {cause}")
        for channel in unit.channels:
            channel.reading.valid = False
            self.publish(channel)

    def tell_unsafe(self, unit: Unit) -> None:
        self._told_unsafe.add(unit)
        self.tell(unit, "unsafe", f"could not be made safe: {unit.why_unsafe}. Switch it off by hand")

    def shut_down(self) -> None:
        self.make_safe(is_final=True)
        for driver, unit in {unit.driver: unit for unit in self.live}.items():
            if failure := self.turns.take(driver.restore_settings, self.longest_turn_s):
                self.tell(unit, "warning", f"may not be set up as it was found: {cause_of(failure)}")
        self._close()

    def _open(self) -> None:
        port = open_port(self._url, self._settings)
        if isinstance(port, SerialPort):
            port.while_waiting = self.turns.check
        try:
            self._make_drivers(port)
        except BaseException:
            port.close()
            raise
        self._port, self._opened_at = port, time.monotonic()

    def _make_drivers(self, port: Port) -> None:
        setup, groups = self._setup, dict[object, list[Unit]]()
        quiet = {device.name: device.wants_quiet_field for device in setup.lines[self._index].devices}
        for unit in self.units:
            name = unit.channels[0].settings.driver
            groups.setdefault(unit if find_protocol(name).driver.one_per_unit else name, []).append(unit)
        for group in groups.values():
            channels = [each for each in self._channels if any(each.name in unit.names for unit in group)]
            driver = find_protocol(channels[0].settings.driver).driver(port, channels)
            driver.patience_s, driver.pause = setup.hold_s + 2.0 * setup.period_s, self.turns.pause
            driver.on_warning = partial(lambda unit, message: self.tell(unit, "warning", f": {message}"), group[0])
            driver.wants_quiet_field = all(quiet[name] for unit in group for name in unit.names)
            for unit in group:
                unit.driver = driver

    def _close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _siblings(self, unit: Unit) -> list[Unit]:
        """The other units of its driver."""
        return [each for each in self.units if self._port and each is not unit and each.driver is unit.driver]

    def _limit_s(self, unit: Unit) -> float:
        """While it waits for an answer, other actuators on the port get no command, and hold their last."""
        if any(other.actuators and not other.is_lost for other in self.units if other is not unit):
            return max(SHORTEST_TURN_S, 4.0 * unit.usual_s, 0.25 * min(self._setup.period_s, 1.0))
        return self.longest_turn_s

    def _revive(self, unit: Unit) -> None:
        if self._port is None:
            self._open()
        if all(other.is_lost for other in self._siblings(unit)):  # starting a driver disturbs all its units
            self._identity = unit.driver.start()
        self._enter_service(unit)

    def _enter_service(self, unit: Unit) -> None:
        if unit.may_be_driven:
            self._zero(unit)
            self._read_back(unit)
        began = self._await_first_reading(unit)
        unit.is_lost, unit.misses, unit.heard_at = False, 0, time.monotonic()
        unit.usual_s = unit.heard_at - began
        for channel in unit.channels:
            self.publish(channel)

    def _await_first_reading(self, unit: Unit) -> float:
        """A chip reads zero until its first conversion. Returns when the read that succeeded began."""
        deadline = time.monotonic() + self._timeout_s
        while (began := time.monotonic()) < deadline:
            with suppress(ReadsZero):
                unit.read(unit.channels)
                return began
            self.turns.pause(0.01)
        unit.read(unit.channels)
        return began

    def _zero(self, unit: Unit) -> None:
        for channel in unit.actuators:
            channel.order.memory[:] = 0.0
            if self._siblings(unit):
                unit.driver.command(channel)
        if not self._siblings(unit):
            unit.driver.make_safe()

    def _read_back(self, unit: Unit) -> None:
        for channel in unit.actuators:
            unit.driver.confirm_safe(channel)
        unit.may_be_driven = False
        self._when_safe(unit)
        if unit in self._told_unsafe:
            self._told_unsafe.remove(unit)
            self.tell(unit, "made_safe", "has now been read back as safe")

    def _order_safe(self) -> None:
        """Quickly, with no reading back, and with the units that are known to answer first."""
        units = [unit for unit in self.units if unit.actuators and self._port]
        for unit in sorted(units, key=lambda unit: (unit.is_lost, unit.misses)):
            self.turns.take(partial(self._zero, unit), self._limit_s(unit))
        if units and self._siblings(units[0]):
            self.turns.take(units[0].driver.make_safe, self.longest_turn_s)

    def _secure(self, unit: Unit) -> bool:
        """Order one unit safe, and read it back."""
        if self._port is None:
            return False
        limit_s = self._limit_s(unit)
        failure = self.turns.take(partial(self._zero, unit), limit_s)
        failure = failure or self.turns.take(partial(self._read_back, unit), limit_s + MOTION_WATCHED_S)
        unit.why_unsafe = cause_of(failure) if failure else ""
        return failure is None

    def _note_miss(self, unit: Unit, failure: Exception) -> None:
        unit.misses += 1
        for channel in unit.actuators:  # a wheel whose speed is not known is given no torque
            channel.reading.valid = False
            self.publish(channel)
        is_lasting = unit.misses > MISSES_TOLERATED and time.monotonic() > unit.heard_at + self._timeout_s
        if isinstance(failure, PortError):
            self._lose_port(failure)
        elif isinstance(failure, WrongOutput):
            self.tell(unit, "abort", f": {failure}")
            self._secure(unit)
        elif is_lasting or not isinstance(failure, DeviceError):
            self._lose(unit, failure)

    def _lose_port(self, failure: PortError) -> None:
        self._close()
        for unit in self.live:
            self._lose(unit, failure)

    def _lose(self, unit: Unit, failure: Exception) -> None:
        unit.is_lost = True
        self.tell_lost(unit, cause_of(failure))
        if unit.may_be_driven and not self._secure(unit):
            self.tell_unsafe(unit)
        unit.retry_at = time.monotonic() + RETRY_EVERY_S
