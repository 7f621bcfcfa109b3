"""A real device, served by a thread of its own so that the loop never waits for it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from firmware_interfaces.drivers import Channel, DeviceError, Driver
from firmware_interfaces.ports import PortError
from hil.hardware.joints import LinePlan, open_port
from spacemath.compiled import Floats

MISSES_TOLERATED = 2
RECONNECT_EVERY_S = 0.25


class Job(NamedTuple):
    orders: dict[str, Floats]
    due: float  # the next tick, by time.monotonic()


class Measured(NamedTuple):
    reading: Floats
    order: Floats  # that it answers


class RealLine:
    def __init__(self, plan: LinePlan, speed: float, patience_s: float, tell: Callable[[str, str], None]) -> None:
        """With no job for `patience_s`, the actuators are made safe. `tell` takes an event's name and message."""
        self.plan, self._speed, self._patience_s, self._tell = plan, speed, patience_s, tell
        self.measured: dict[str, Measured] = {}  # empty while the device is lost
        self._channels = plan.channels()
        self._actuators = [channel for channel in self._channels if channel.order.words]
        self._job: Job | None = None
        self._wake, self._closing = threading.Event(), threading.Event()
        self._lead_s = 0.0
        self._driver: Driver | None = None
        self.identity = self._connect()
        self._thread = threading.Thread(target=self._work, name=plan.label, daemon=True)
        self._thread.start()

    def post(self, job: Job) -> None:
        self._job = job
        self._wake.set()

    def stop(self) -> None:
        self._closing.set()
        self._wake.set()

    def wait_until_safe(self) -> None:
        self._thread.join(10.0)

    def _connect(self) -> str:
        port = open_port(self.plan.url or "", self.plan.settings.baud)
        try:
            driver = self.plan.protocol.driver(port, self._channels)
            driver.patience_s = self._patience_s
            identity = driver.start()
            self._read(driver, self._channels)
        except BaseException:
            port.close()
            raise
        self._driver = driver
        return identity

    def _disconnect(self) -> str | None:
        """Returns why the actuators could not be made safe, if they could not."""
        driver, self._driver, self.measured = self._driver, None, {}
        if driver is None:
            return "it is not connected"
        try:
            driver.make_safe()
        except Exception as error:
            return str(error)
        finally:
            driver.port.close()
        return None

    def _work(self) -> None:
        misses = 0
        while not self._closing.is_set():
            try:
                if self._driver is not None:
                    self._serve(self._driver)
                elif not self._closing.wait(RECONNECT_EVERY_S):
                    self._tell("reconnected", f"{self.plan.label} is back: {self._connect()}")
                misses = 0
            except Exception as error:  # whatever a driver does, this thread must live to make it safe
                misses += 1
                if self._driver is not None and (misses > MISSES_TOLERATED or not isinstance(error, DeviceError)):
                    cause = error if isinstance(error, DeviceError | PortError) else repr(error)
                    self._tell("lost", f"{self.plan.label} is lost: {cause}")
                    self._disconnect()
        if self._driver is None and self._actuators:
            with suppress(Exception):
                self._connect()  # which starts by making it safe
        if (why := self._disconnect()) and self._actuators:
            self._tell("unsafe", f"{self.plan.label} could not be made safe: {why}. Switch it off by hand")

    def _serve(self, driver: Driver) -> None:
        """One period: command, measure the response, rest the coils, and read the sensors just before the next tick."""
        if not self._wake.wait(self._patience_s):
            driver.make_safe()
            return
        self._wake.clear()
        job, began = self._job, time.monotonic()
        if job is None or self._closing.is_set():
            return
        for channel in self._actuators:
            channel.order.memory[:] = job.orders[channel.name]
            if channel.type == "magnetorquer":
                channel.order.on_time_s /= self._speed
            driver.command(channel)
        coils = [channel for channel in self._actuators if channel.type == "magnetorquer"]
        try:
            self._read(driver, coils, job)
        finally:
            self._rest(driver, coils, began, job.due)
        if others := [channel for channel in self._channels if channel.type != "magnetorquer"]:
            self._wake.wait(max(0.0, job.due - self._lead_s - time.monotonic()))
            began = time.monotonic()
            self._read(driver, others, job)
            self._lead_s = max(0.9 * self._lead_s, 1.3 * (time.monotonic() - began) + 5e-4)

    def _rest(self, driver: Driver, coils: list[Channel], began: float, due: float) -> None:
        for channel in [] if driver.times_coils else sorted(coils, key=lambda each: each.order.on_time_s):
            off_at = began + channel.order.on_time_s
            if off_at < due and channel.order.memory.any() and not self._wake.wait(max(0.0, off_at - time.monotonic())):
                channel.order.memory[:] = 0.0
                driver.command(channel)

    def _read(self, driver: Driver, channels: list[Channel], job: Job | None = None) -> None:
        if channels:
            driver.read(channels)
        orders = job.orders if job else {}
        self.measured = self.measured | {
            each.name: Measured(each.reading.memory.copy(), orders.get(each.name, each.order.memory * 0.0))
            for each in channels
        }
