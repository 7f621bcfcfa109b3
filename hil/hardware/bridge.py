"""Carries samples and commands between the plant and the devices that are not models."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_interfaces.drivers import DeviceError
from firmware_interfaces.events import Event, RunAborted
from firmware_interfaces.ports import PortError
from hil.errors import InputError
from hil.hardware.device_messages import DeviceSetup, Job, LineSetup, Measured, Report, Setup
from hil.hardware.device_process import DeviceProcess
from hil.hardware.emulated import EmulatedLine
from hil.hardware.joints import Joint, LinePlan
from hil.hardware.overlay import Overlay
from spacemath.compiled import Callback
from spacemath.timescales import GPS_WEEK_S

if TYPE_CHECKING:
    from hil.runs.bench import Bench

log = logging.getLogger("hil")

SHORTEST_HOLD_S = 0.4  # twice the longest gap between the bench's signs of life
MAX_WARNINGS = 100  # in the summary; the events have them all


class _RealJoint:
    """One real device, whose axes may be on separate lines."""

    def __init__(self, joint: Joint, lines: Mapping[int, LinePlan], bench: "Bench") -> None:
        self.joint, self._lines, self._bench = joint, lines, bench
        self.live, self._answered = joint.model.sample(), joint.model.command()
        self._held, self._taken = np.zeros(joint.sample.words), list[Measured | None]()
        is_overlaid = not joint.is_actuator and joint.settings.joins != "direct"
        self._overlay = Overlay(joint) if is_overlaid else None
        self._interval_s = joint.model.divisor(bench.period_s) * bench.period_s if joint.name != "cage" else 0.0

    def _gather(self, newest: Mapping[tuple[int, str], Measured]) -> bool:
        """Whether there is a new reading."""
        found, self.live.valid = [newest.get((index, self.joint.name)) for index in self._lines], True
        for plan, measured in zip(self._lines.values(), found, strict=True):
            self.live.valid &= measured is not None and measured.reading[0] != 0.0
            if measured is not None:
                words = [2 + axis for axis in plan.axes] if len(found) > 1 else slice(2, None)
                self.live.memory[words], self._answered.memory[:] = np.array(measured.reading)[words], measured.order
        is_new = not self._taken or any(now is not before for now, before in zip(found, self._taken, strict=True))
        self._taken = found
        return is_new

    def sense(self, newest: Mapping[tuple[int, str], Measured]) -> None:
        joint, sample, now_s = self.joint, self.joint.sample, self._bench.clock.time_s
        is_new = self._gather(newest)
        if joint.is_actuator:
            joint.effect.memory[:] = 0.0
            if self.live.valid and np.isfinite(self.live.memory).all():
                joint.model.follow(self.live, self._answered, sample, joint.effect, self._bench.period_s)
        if not self.live.valid:
            sample.valid = False
        elif joint.model.type != "magnetorquer":  # whose model gives the mean of the period
            is_due = not self._held[0] or (
                sample.time_s > self._held[1] if self._overlay else now_s - self._held[1] > 0.999 * self._interval_s
            )
            if is_new and is_due:
                self._take(sample, now_s)
            sample.memory[:] = self._held

    def _take(self, sample: Any, now_s: float) -> None:
        if self._overlay is None:
            sample.memory[:], sample.time_s = self.live.memory, now_s
            if self.joint.model.type == "gnss":
                fixed_s = sample.gps_week * GPS_WEEK_S - self._bench.identity["gps_epoch_s"] + sample.gps_time_of_week_s
                sample.time_s = fixed_s if 0.0 <= now_s - fixed_s < 10.0 else now_s
        elif sample.valid:
            self._overlay.lay(self.live.memory[2:], sample)
        self._held[:] = sample.memory


class Bridge:
    def __init__(self, bench: "Bench", armed: bool, stack: ExitStack) -> None:
        """Opens and starts every device. Raises InputError."""
        self._bench, self._armed, self.next_tick_due = bench, armed, 0.0
        self.lost: dict[str, None] = {}  # at any time in the run, in order
        self.unsafe: dict[str, None] = {}  # still
        self.warnings: list[str] = []
        self._emulated = [self._emulate(plan, stack) for plan in bench.lines if plan.settings.source != "real"]
        real = [plan for plan in bench.lines if plan.settings.source == "real"]
        joints = {joint.name: joint for plan in real for joint in plan.joints}
        self._joints = [
            _RealJoint(joint, {at: plan for at, plan in enumerate(real) if joint in plan.joints}, bench)
            for joint in joints.values()
        ]
        self._actuators = {name: joint for name, joint in joints.items() if joint.is_actuator}
        self._process: DeviceProcess | None = None
        stack.callback(self.close)
        if real:
            self._connect(real)
        if not armed and (idle := list(self._actuators)):
            self._tell(
                Report(idle, "warning", f"Without --arm, {' and '.join(idle)} will be held safe and never move.")
            )
        bench.stage.advance = [Callback(self._actuate), *bench.stage.advance]

    def _emulate(self, plan: LinePlan, stack: ExitStack) -> EmulatedLine:
        try:
            line = EmulatedLine(plan, self._bench.clock, stack)
        except (PortError, DeviceError) as error:
            raise InputError(f"{plan.joints[0].key}.hardware: {plan.label}: {error}") from None
        self._tell(Report([plan.joints[0].name], "connected", f"emulated {plan.label}: {line.identity}"))
        return line

    def _connect(self, plans: Sequence[LinePlan]) -> None:
        mission = self._bench.scenario.mission

        def device(joint: Joint) -> DeviceSetup:
            craft = mission.crafts.get("".join(joint.name.rpartition(".")[:2]))
            table = joint.model.model_dump(exclude_none=True, serialize_as_any=True)
            return DeviceSetup(joint.name, type(joint.model), table, craft is None or craft[1].quiet_window_s != 0.0)

        lines = [LineSetup(plan.url or "", plan.axes, list(map(device, plan.joints))) for plan in plans]
        speed = mission.realtime.speed
        setup = Setup(lines, speed, self._bench.period_s / speed, max(mission.link.hold_s, SHORTEST_HOLD_S))
        driven = list(self._actuators) if self._armed else []
        self._process = DeviceProcess(setup, driven, mission.link.timeout_s, self._tell)
        try:
            for index, identity, failure in self._process.connections():
                plan = plans[index]
                if failure:
                    raise InputError(f"{plan.joints[0].key}.hardware: {plan.label}: {failure}")
                self._tell(Report([plan.joints[0].name], "connected", f"real {plan.label}: {identity}"))
        except RunAborted as error:
            raise InputError(f"{plans[0].joints[0].key}.hardware: {error}") from None

    def _tell(self, report: Report) -> None:
        devices, name, message = report
        now_s = self._bench.clock.time_s
        self._bench.events.append(Event(now_s, "bench", name, message, devices[0]))
        if name in ("reconnected", "made_safe"):
            self.unsafe = {device: None for device in self.unsafe if device not in devices}
            log.info("At t = %.10g s, %s", now_s, message)
        elif name != "connected":
            self.lost |= dict.fromkeys(devices if name == "lost" else [])
            self.unsafe |= dict.fromkeys(devices if name == "unsafe" else [])
            warning = f"At t = {now_s:.10g} s, {message}" if now_s else message
            self.warnings += [warning] if len(self.warnings) < MAX_WARNINGS else []
            log.warning("%s", warning)

    def sense(self) -> None:
        """Raises RunAborted."""
        for line in self._emulated:
            line.sense()
        if self._process:
            self._process.check()
            for joint in self._joints:
                joint.sense(self._process.measured)

    def keep_alive(self) -> None:
        if self._process:
            self._process.keep_alive()

    def _actuate(self) -> None:
        self._bench.drive_cage()
        for emulated in self._emulated:
            emulated.actuate()
        if self._process:
            orders = {
                name: joint.command.memory.tolist() if self._armed else [0.0] * joint.command.words
                for name, joint in self._actuators.items()
            }
            self._process.post(Job(orders, time.monotonic(), self.next_tick_due))

    def close(self) -> None:
        if self._process:
            self._process.close()
