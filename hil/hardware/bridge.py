"""Carries samples and commands between the plant and the devices that are not models."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_interfaces.drivers import DeviceError
from firmware_interfaces.events import Event
from firmware_interfaces.ports import PortError
from hil.errors import InputError
from hil.hardware.emulated import EmulatedLine
from hil.hardware.joints import Joint
from hil.hardware.overlay import Overlay
from hil.hardware.real import Job, Measured, RealLine
from spacemath.compiled import Callback
from spacemath.timescales import GPS_WEEK_S

if TYPE_CHECKING:
    from hil.runs.bench import Bench

log = logging.getLogger("hil")


class _RealJoint:
    """One real device, whose axes may be on separate lines."""

    def __init__(self, joint: Joint, lines: Sequence[RealLine], bench: "Bench") -> None:
        self.joint, self._lines, self._bench = joint, lines, bench
        self.live, self._answered, self.order = joint.model.sample(), joint.model.command(), joint.model.command()
        self._held, self._taken = np.zeros(joint.sample.words), list[Measured | None]()
        is_overlaid = not joint.is_actuator and joint.settings.joins != "direct"
        self._overlay = Overlay(joint) if is_overlaid else None
        self._interval_s = joint.model.divisor(bench.period_s) * bench.period_s if joint.name != "cage" else 0.0

    def _gather(self) -> bool:
        """Whether there is a new reading."""
        found, self.live.valid = [line.measured.get(self.joint.name) for line in self._lines], True
        for line, measured in zip(self._lines, found, strict=True):
            self.live.valid &= measured is not None and measured.reading[0] != 0.0
            if measured is not None:
                words = [2 + axis for axis in line.plan.axes] if len(found) > 1 else slice(2, None)
                self.live.memory[words], self._answered.memory[:] = measured.reading[words], measured.order
        is_new = not self._taken or any(now is not before for now, before in zip(found, self._taken, strict=True))
        self._taken = found
        return is_new

    def sense(self) -> None:
        joint, sample, now_s = self.joint, self.joint.sample, self._bench.clock.time_s
        is_new = self._gather()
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
        self._emulated: list[EmulatedLine] = []
        self._real: list[RealLine] = []
        realtime = bench.scenario.mission.realtime
        patience_s = (bench.scenario.mission.link.hold_s + 2.0 * bench.period_s) / realtime.speed + 0.05
        stack.callback(self.close)
        for plan in bench.lines:
            tell = partial(self._tell, plan.joints[0].name)
            try:
                if plan.settings.source == "real":
                    self._real.append(RealLine(plan, realtime.speed, patience_s, tell))
                else:
                    self._emulated.append(EmulatedLine(plan, bench.clock, stack))
            except (PortError, DeviceError) as error:
                hint = ". Check its power, wiring and baud rate with `hil probe`" * isinstance(error, DeviceError)
                raise InputError(f"{plan.joints[0].key}.hardware: {plan.label}: {error}{hint}") from None
            line = (self._real if plan.settings.source == "real" else self._emulated)[-1]
            tell("connected", f"{plan.settings.source} {plan.label}: {line.identity}")
        real = {joint.name: joint for line in self._real for joint in line.plan.joints}
        self._joints = [
            _RealJoint(joint, [line for line in self._real if any(each is joint for each in line.plan.joints)], bench)
            for joint in real.values()
        ]
        if not armed and (idle := [name for name, joint in real.items() if joint.is_actuator]):
            self._tell(idle[0], "warning", f"Without --arm, {' and '.join(idle)} will be held safe and never move.")
        bench.stage.advance = [Callback(self._actuate), *bench.stage.advance]

    def _tell(self, device: str, name: str, message: str) -> None:
        if name in ("warning", "unsafe"):
            log.warning("%s", message)
        self._bench.events.append(Event(self._bench.clock.time_s, "bench", name, message, device))

    def sense(self) -> None:
        for line in self._emulated:
            line.sense()
        for joint in self._joints:
            joint.sense()

    def _actuate(self) -> None:
        self._bench.drive_cage()
        for emulated in self._emulated:
            emulated.actuate()
        orders = {}
        for each in (each for each in self._joints if each.joint.is_actuator):
            if self._armed:
                each.joint.prepare(each.order, each.live)
            orders[each.joint.name] = each.order.memory.copy()
        for line in self._real:
            line.post(Job(orders, self.next_tick_due))

    def close(self) -> None:
        lines, self._real = self._real, []
        for line in lines:
            line.stop()
        for line in lines:
            line.wait_until_safe()
