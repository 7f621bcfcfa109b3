"""Carries samples and commands between the plant and the devices that are not models."""

import logging
import math
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from firmware_interfaces.events import Event, RunAborted
from firmware_interfaces.signals import Cell
from hil.errors import InputError
from hil.hardware.bindings import DeviceBinding, LinePlan
from hil.hardware.device_messages import DeviceSetup, Job, LineSetup, Measured, Report, Setup
from hil.hardware.device_process import DeviceProcess
from hil.hardware.emulated import EmulatedLine
from hil.hardware.overlay import Overlay
from hil.hardware.units import cause_of
from spacemath.clock import Clock
from spacemath.constants import NS_PER_S
from spacemath.timescales import GPS_WEEK_S

log = logging.getLogger("hil")

SHORTEST_HOLD_S = 0.4  # twice the longest gap between the bench's signs of life
LONGEST_UNSAFE_S = 10.0  # for a loose plug to be pushed back, since nothing can reach an actuator once the run is over
MAX_WARNINGS = 100  # in the summary; the events have them all


class BridgeSettings(NamedTuple):
    armed: bool
    speed: float  # of simulated time, over real time
    hold_s: float
    timeout_s: float
    gps_epoch_s: float
    without_quiet_window: Collection[str]  # the devices whose flight software has turned that off


class _RealDevice:
    """One real device, whose axes may be on separate lines."""

    def __init__(self, binding: DeviceBinding, lines: Mapping[int, LinePlan], clock: Clock, gps_epoch_s: float) -> None:
        self.binding, self._lines, self._clock, self._gps_epoch_s = binding, lines, clock, gps_epoch_s
        self._period_s = clock.period_ns / NS_PER_S
        self.live, self._answered = binding.model.sample(), binding.model.command()
        self._held, self._taken = np.zeros(binding.sample.words), list[Measured | None]()
        is_overlaid = not binding.is_actuator and binding.settings.joins != "direct"
        self._overlay = Overlay(binding) if is_overlaid else None
        self._interval_s = binding.model.divisor(self._period_s) * self._period_s if binding.name != "cage" else 0.0

    def _gather(self, newest: Mapping[tuple[int, str], Measured]) -> bool:
        """Whether there is a new reading."""
        found, self.live.valid = [newest.get((index, self.binding.name)) for index in self._lines], True
        for plan, measured in zip(self._lines.values(), found, strict=True):
            self.live.valid &= measured is not None and measured.reading[0] != 0.0
            if measured is not None:
                words = [2 + axis for axis in plan.axes] if len(found) > 1 else slice(2, None)
                self.live.memory[words], self._answered.memory[:] = np.array(measured.reading)[words], measured.order
        is_new = not self._taken or any(now is not before for now, before in zip(found, self._taken, strict=True))
        self._taken = found
        return is_new

    def sense(self, newest: Mapping[tuple[int, str], Measured]) -> None:
        binding, sample, now_s = self.binding, self.binding.sample, self._clock.time_s
        is_new = self._gather(newest)
        if binding.is_actuator:
            binding.effect.memory[:] = 0.0
            if self.live.valid and np.isfinite(self.live.memory).all():
                binding.model.follow(self.live, self._answered, sample, binding.effect, self._period_s)
        if not self.live.valid:
            sample.valid = False
        elif binding.model.type != "magnetorquer":  # whose model gives the mean of the period
            is_due = not self._held[0] or (
                sample.time_s > self._held[1] if self._overlay else now_s - self._held[1] > 0.999 * self._interval_s
            )
            if is_new and is_due:
                self._take(sample, now_s)
            sample.memory[:] = self._held

    def _take(self, sample: Any, now_s: float) -> None:
        if self._overlay is None:
            sample.memory[:], sample.time_s = self.live.memory, now_s
            if self.binding.model.type == "gnss":
                fixed_s = sample.gps_week * GPS_WEEK_S - self._gps_epoch_s + sample.gps_time_of_week_s
                sample.time_s = fixed_s if 0.0 <= now_s - fixed_s < 10.0 else now_s
        elif sample.valid:
            self._overlay.lay(self.live.memory[2:], sample)
        self._held[:] = sample.memory


class Bridge:
    def __init__(
        self,
        lines: Sequence[LinePlan],
        settings: BridgeSettings,
        clock: Clock,
        events: list[Event],
        losses: Cell,
        stack: ExitStack,
    ) -> None:
        """Opens and starts every device. `losses` counts those that have been lost. Raises InputError."""
        self._losses = losses
        self._settings, self._clock, self._events, self.next_tick_due = settings, clock, events, 0.0
        self.lost: dict[str, None] = {}  # at any time in the run, in order
        self.unsafe: dict[str, float] = {}  # still, and since when by the real clock
        self.warnings: list[str] = []
        self._emulated = [self._emulate(plan, stack) for plan in lines if plan.settings.source != "real"]
        real = [plan for plan in lines if plan.settings.source == "real"]
        bindings = {binding.name: binding for plan in real for binding in plan.bindings}
        self._bindings = [
            _RealDevice(
                binding,
                {at: plan for at, plan in enumerate(real) if binding in plan.bindings},
                clock,
                settings.gps_epoch_s,
            )
            for binding in bindings.values()
        ]
        self._actuators = {name: binding for name, binding in bindings.items() if binding.is_actuator}
        self._process: DeviceProcess | None = None
        stack.callback(self.close)
        if real:
            self._connect(real)
        if not settings.armed and (idle := list(self._actuators)):
            self._tell(
                Report(idle, "warning", f"Without --arm, {' and '.join(idle)} will be held safe and never move.")
            )

    def _emulate(self, plan: LinePlan, stack: ExitStack) -> EmulatedLine:
        try:
            line = EmulatedLine(plan, self._clock, stack)
        except (Exception, SystemExit) as error:  # a plug-in's driver may do anything
            raise InputError(f"{plan.bindings[0].key}.hardware: {plan.label}: {cause_of(error)}") from None
        self._tell(Report([plan.bindings[0].name], "connected", f"emulated {plan.label}: {line.identity}"))
        return line

    def _connect(self, plans: Sequence[LinePlan]) -> None:
        settings = self._settings

        def device(binding: DeviceBinding) -> DeviceSetup:
            table = binding.model.model_dump(exclude_none=True, serialize_as_any=True)
            return DeviceSetup(
                binding.name, type(binding.model), table, binding.name not in settings.without_quiet_window
            )

        lines = [LineSetup(plan.url or "", plan.axes, list(map(device, plan.bindings))) for plan in plans]
        period_s = self._clock.period_ns / NS_PER_S / settings.speed
        setup = Setup(lines, settings.speed, period_s, max(settings.hold_s, SHORTEST_HOLD_S))
        driven = list(self._actuators) if self._settings.armed else []
        self._process = DeviceProcess(setup, driven, settings.timeout_s, self._tell)
        try:
            for index, identity, failure in self._process.connections():
                plan = plans[index]
                if failure:
                    raise InputError(f"{plan.bindings[0].key}.hardware: {plan.label}: {failure}")
                self._tell(Report([plan.bindings[0].name], "connected", f"real {plan.label}: {identity}"))
        except RunAborted as error:
            raise InputError(f"{plans[0].bindings[0].key}.hardware: {error}") from None

    def _tell(self, report: Report) -> None:
        devices, name, message = report
        now_s = self._clock.time_s
        self._events.append(Event(now_s, "bench", name, message, devices[0]))
        if name in ("reconnected", "made_safe"):
            self.unsafe = {device: since for device, since in self.unsafe.items() if device not in devices}
            log.info("At t = %.10g s, %s", now_s, message)
        elif name != "connected":
            self.lost |= dict.fromkeys(devices if name == "lost" else [])
            self.unsafe = dict.fromkeys(devices if name == "unsafe" else [], time.monotonic()) | self.unsafe
            warning = f"At t = {now_s:.10g} s, {message}" if now_s else message
            self.warnings += [warning] if len(self.warnings) < MAX_WARNINGS else []
            log.warning("%s", warning)

    def sense(self) -> None:
        """Raises RunAborted."""
        for line in self._emulated:
            line.sense()
        if self._process:
            self._process.check()
            if time.monotonic() > min(self.unsafe.values(), default=math.inf) + LONGEST_UNSAFE_S:
                raise RunAborted(self.failure)
            self._losses.value = len(self.lost)
            for binding in self._bindings:
                binding.sense(self._process.measured)

    @property
    def failure(self) -> str | None:
        """Why the run cannot stand. It may come to light as late as the shutdown."""
        unsafe = self.unsafe and f"the real {' and '.join(self.unsafe)} could not be made safe"
        return (self._process and self._process.failure) or unsafe or None

    def keep_alive(self) -> None:
        if self._process:
            self._process.keep_alive()

    def actuate(self) -> None:
        for emulated in self._emulated:
            emulated.actuate()
        if self._process:
            orders = {
                name: binding.command.memory.tolist() if self._settings.armed else [0.0] * binding.command.words
                for name, binding in self._actuators.items()
            }
            self._process.post(Job(orders, time.monotonic(), self.next_tick_due))

    def close(self) -> None:
        if self._process:
            self._process.close()
