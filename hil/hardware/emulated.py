"""A real driver and an emulator at the two ends of a cable, worked in turns so that a run repeats exactly."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from firmware_interfaces.drivers import DeviceError, Emulator
from firmware_interfaces.events import RunAborted
from firmware_interfaces.ports import Port, SerialPort
from firmware_interfaces.terminals import open_terminal
from hil.hardware.bindings import LinePlan, limit_order
from hil.hardware.units import cause_of
from spacemath.clock import Clock


class _Cable:
    """The driver's end. Whatever is written has been answered by the emulator before anything is read."""

    def __init__(self, near: Port, far: Port, emulator: Emulator, timeout_s: float) -> None:
        self._near, self._far, self._emulator, self._timeout_s = near, far, emulator, timeout_s
        self._unread = 0

    def write(self, data: bytes) -> None:
        self._near.write(data)
        owed, deadline = len(data), time.monotonic() + self._timeout_s
        while owed > 0:
            if (left_s := deadline - time.monotonic()) <= 0.0:
                raise DeviceError("what the driver sends does not reach the emulator's port")
            arrived = self._far.read(left_s)
            owed -= len(arrived)
            self._pass_back(self._emulator.feed(arrived))

    def _pass_back(self, data: bytes) -> None:
        if data:
            self._far.write(data)
            self._unread += len(data)

    def read(self, timeout_s: float) -> bytes:
        if self._unread <= 0 < timeout_s:
            self._pass_back(self._emulator.next_unasked())
        data = self._near.read(timeout_s) if self._unread > 0 or timeout_s > 0.0 else b""
        self._unread -= len(data)
        return data

    def close(self) -> None:
        self._near.close()


class EmulatedLine:
    def __init__(self, plan: LinePlan, clock: Clock, stack: ExitStack) -> None:
        self.plan, self._clock = plan, clock
        line = plan.settings.baud, plan.settings.line_settings
        terminal = None if plan.emulator_url else open_terminal(is_private=True)
        far = stack.enter_context(closing(terminal or SerialPort(plan.emulator_url or "", *line)))
        near = stack.enter_context(closing(SerialPort(terminal.path if terminal else plan.url or "", *line)))
        host, device = plan.channels(), plan.channels()
        self._emulator = plan.protocol.emulator(device)
        self._driver = plan.protocol.driver(_Cable(near, far, self._emulator, 5.0), host)
        self._driver.pause = lambda _seconds: None
        self._driver.wants_quiet_field = False  # the model says what the sensor feels of the coils
        self._driver.timeout_s = max(5.0, self._driver.timeout_s)  # a busy computer must not change the run
        self._ends = list(zip(plan.bindings, host, device, strict=True))
        self._polled_s = {binding.name: -1.0 for binding in plan.bindings}
        self.identity = self._driver.start()

    def sense(self) -> None:
        """Pass each new sample of the models through the bytes. Coils report through their effect instead."""
        self._emulator.now_s = self._clock.time_s
        sensed = [end for end in self._ends if end[0].model.type not in ("magnetorquer", "cage")]
        for binding, _, device in sensed:
            device.reading.memory[:] = binding.sample.memory
        if due := [
            host
            for binding, host, _ in sensed
            if binding.sample.time_s != self._polled_s[binding.name] or not host.reading.valid
        ]:
            self._work(self._driver.read, due)
        for binding, host, _ in sensed:
            self._polled_s[binding.name] = binding.sample.time_s
            binding.sample.valid = binding.sample.valid and host.reading.valid
            binding.sample.memory[2:] = host.reading.memory[2:]

    def actuate(self) -> None:
        for binding, host, device in self._ends:
            if not binding.is_actuator:
                continue
            host.order.memory[:] = binding.command.memory
            limit_order(binding.model, host.order, binding.sample)
            self._work(self._driver.command, host)
            words = list(self.plan.axes) if len(self.plan.axes) < 3 else slice(None)
            binding.effect.memory[words] = device.order.memory[words]
            if binding.model.type == "magnetorquer" and not self._driver.times_coils:
                binding.effect.on_time_s = host.order.on_time_s  # when the host would switch them off

    def _work(self, action: Callable[[Any], None], argument: object) -> None:
        try:
            action(argument)
        except (Exception, SystemExit) as error:  # a plug-in's driver may do anything
            raise RunAborted(f"the emulated {self.plan.label} failed: {cause_of(error)}") from None
