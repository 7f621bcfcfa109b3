"""One port's thread in the device process. Each period it commands, measures, rests the coils and reads the sensors."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from firmware_interfaces.drivers import Channel
from hil.hardware.bindings import limit_order
from hil.hardware.coil_interference import CoilInterference
from hil.hardware.device_messages import Job, Setup
from hil.hardware.supervisor import RETRY_EVERY_S, Supervisor
from hil.hardware.units import CutShort, Unit

LEAST_ON_SHARE = 0.8  # of its on-time, that a coil keeps when its command comes late
SETTLING_TIME_CONSTANTS = 4.0  # before a coil's current is read
DELIVERY_S = 1e-3  # for a reading to reach the bench
DROPS_BEFORE_WARNING = 10


class RealLine:
    def __init__(self, index: int, setup: Setup, interference: CoilInterference, send: Callable[[Any], None]) -> None:
        self._setup, self._interference = setup, interference
        self._supervisor = Supervisor(index, setup, send, self._note_coils_off)
        self._guarded = {device.name for device in setup.lines[index].devices if device.wants_quiet_field}
        self._jobs: deque[Job] = deque(maxlen=1)  # a line that has fallen behind serves only the newest
        self._wake = threading.Event()
        self._is_stalled = self._is_stopping = self._is_hung = False
        self._stop_by = math.inf
        self._orders: dict[str, list[float]] = {}  # in force, and in simulated time
        self._off_at: dict[str, float] = {}  # of the coils that this thread must switch off
        self._gains: dict[str, Any] = {}  # of each set of coils: what was last measured, over what was ordered
        self._drops = Counter[str]()
        self._lead_s = self._clear_at = 0.0
        self._thread = threading.Thread(target=self._work, daemon=True)
        self.start = self._thread.start

    def post(self, job: Job) -> None:
        self._jobs.append(job)
        self._wake.set()

    def stall(self) -> None:
        """Commands have stopped."""
        self._jobs.clear()
        self._is_stalled = self._supervisor.turns.is_urgent = True
        self._wake.set()

    def stop(self) -> None:
        self._is_stopping = self._supervisor.turns.is_urgent = True
        self._stop_by = time.monotonic() + self._supervisor.longest_shutdown_s
        self._wake.set()

    def has_stopped(self) -> bool:
        """Or has been given up."""
        self.check_driver()
        return self._is_hung or not self._thread.is_alive()

    @property
    def needs_rescue(self) -> bool:
        """Only another process can reach its actuators now."""
        return self._is_hung and any(unit.may_be_driven for unit in self._supervisor.units)

    def check_driver(self) -> None:
        """A driver that blocks in a call of its own cannot be interrupted."""
        supervisor = self._supervisor
        is_hung = time.monotonic() > supervisor.turns.began + supervisor.longest_turn_s + 1.0 and bool(supervisor.live)
        is_hung |= time.monotonic() > self._stop_by and self._thread.is_alive()
        if is_hung and not self._is_hung:
            self._give_up()
        self._is_hung = is_hung

    def _give_up(self) -> None:
        for unit in self._supervisor.units:
            self._supervisor.tell_lost(unit, "its driver hangs")
            if unit.may_be_driven:
                self._supervisor.tell_unsafe(unit)
                self._supervisor.tell(unit, "abort", "cannot be reached, since a driver on its port hangs")

    def _work(self) -> None:
        supervisor = self._supervisor
        try:
            supervisor.connect()
            for unit, sensor in self._channels(lambda channel: channel.name in self._guarded):
                self._judge_field(unit, sensor, time.monotonic())  # a quiet reading, to hold later ones against
            while not self._is_stopping:
                self._wake.clear()
                if self._is_stalled:
                    self._make_safe_after_stall()
                elif self._jobs:
                    self._serve(self._jobs.pop())
                elif not self._wait_until(time.monotonic() + RETRY_EVERY_S):
                    supervisor.recover(self._next_off)
        except Exception as error:  # nothing would serve this port again, and its last readings must not stand
            supervisor.tell(supervisor.units[0], "abort", f"can no longer be served: {error!r}")
        finally:
            supervisor.shut_down()

    def _make_safe_after_stall(self) -> None:
        driven, self._is_stalled = [unit for unit in self._supervisor.live if unit.may_be_driven], False
        self._off_at.clear()
        self._supervisor.make_safe(is_final=False)
        for unit in (unit for unit in driven if not unit.may_be_driven):
            news = f"was made safe, since the bench sent no command for {self._setup.hold_s:g} s (link.hold_s)"
            self._supervisor.tell(unit, "stalled", news)

    def _channels(self, wanted: Callable[[Channel], object]) -> list[tuple[Unit, Channel]]:
        return [(unit, channel) for unit in self._supervisor.live for channel in unit.channels if wanted(channel)]

    @property
    def _next_off(self) -> float:
        return min(self._off_at.values(), default=math.inf)

    @property
    def _must_yield(self) -> bool:
        return self._is_stalled or self._is_stopping

    def _serve(self, job: Job) -> None:
        refused = {unit for unit, channel in self._channels(_is_actuator) if not self._command(unit, channel, job)}
        for unit, coils in self._channels(_is_coils):
            if unit not in refused and not self._must_yield:
                self._measure_coils(unit, coils, job.due)
        while self._off_at and not self._wait_until(self._next_off):
            pass
        if not self._must_yield:
            self._supervisor.recover(self._next_off)
        self._wait_until(job.due - self._lead_s)
        began = time.monotonic()
        for unit in self._supervisor.live:
            if unit not in refused and not self._must_yield:
                self._read(unit)
        self._lead_s = max(0.9 * self._lead_s, 1.3 * (time.monotonic() - began) + DELIVERY_S)

    def _command(self, unit: Unit, channel: Channel, job: Job) -> bool:
        if self._must_yield:
            return False
        order = channel.order
        order.memory[:] = job.orders[channel.name]
        limit_order(channel.sheet, order, channel.reading)
        self._orders[channel.name] = order.memory.tolist()
        self._off_at.pop(channel.name, None)
        if not _is_coils(channel):
            unit.may_be_driven |= bool(order.memory.any())
            return self._supervisor.work(unit, partial(unit.driver.command, channel)) is None
        if not any(order.dipole_A_m2):
            return self._switch_off(unit, channel)

        began, on_s, period_s = time.monotonic(), order.on_time_s / self._setup.speed, self._setup.period_s
        if rests := on_s < 0.999 * period_s:  # the rest keeps its place before the tick, as far as it can
            on_s = min(on_s, max(job.due - (period_s - on_s) - began, LEAST_ON_SHARE * on_s))
        order.on_time_s, self._orders[channel.name][3] = on_s, on_s * self._setup.speed
        unit.may_be_driven = True
        self._interference.note_on(channel)
        failure = self._supervisor.work(unit, partial(unit.driver.command, channel))
        if rests and not unit.driver.times_coils:
            self._off_at[channel.name] = began + on_s
        elif rests and failure is None:
            self._interference.note_off(channel, time.monotonic() + on_s, 0.0)
        return failure is None

    def _switch_off(self, unit: Unit, coils: Channel) -> bool:
        coils.order.memory[:] = 0.0
        if self._supervisor.work(unit, partial(unit.driver.command, coils)):
            return False
        self._note_coils_off(unit, coils)
        return True

    def _note_coils_off(self, unit: Unit, *only: Channel) -> None:
        for coils in only or filter(_is_coils, unit.channels):
            self._interference.note_off(coils, time.monotonic(), _round_trip_s(unit))

    def _switch_off_due(self, now: float) -> None:
        due = self._channels(lambda channel: self._off_at.get(channel.name, math.inf) <= now)
        self._off_at = {name: off_at for name, off_at in self._off_at.items() if off_at > now}
        for unit, coils in due:
            self._switch_off(unit, coils)

    def _wait_until(self, deadline: float) -> bool:
        """Switches coils off as they fall due. Returns early, and True, if there is something else to do."""
        while True:
            self._switch_off_due(time.monotonic())
            if self._jobs or self._must_yield:
                return True
            if (now := time.monotonic()) >= deadline:
                return False
            self._wake.wait(min(deadline, self._next_off) - now)
            self._wake.clear()

    def _take_reading(self, unit: Unit, channels: list[Channel]) -> Exception | None:
        time.sleep(max(0.0, min(self._clear_at, self._next_off) - time.monotonic()))
        failure = self._supervisor.work(unit, partial(unit.read, channels), self._next_off)
        if failure is None:
            unit.misses, unit.heard_at = 0, time.monotonic()
        elif isinstance(failure, CutShort):  # its answer is still to come, and must not pass for the next one's
            self._clear_at = time.monotonic() + 1.5 * _round_trip_s(unit)
        return failure

    def _measure_coils(self, unit: Unit, coils: Channel, due: float) -> None:
        """An axis that cannot be read while it is on is taken to answer its order as it last did."""
        order, began = self._orders[coils.name], time.monotonic()
        on_s = order[3] / self._setup.speed if any(order[:3]) else 0.0
        self._wait_until(began + min(SETTLING_TIME_CONSTANTS * coils.sheet.time_constant_s, on_s / 3.0))
        unit.driver.needed_by = min(self._next_off, due)
        failure = self._take_reading(unit, [coils])
        unit.driver.needed_by = math.inf
        if failure and not isinstance(failure, CutShort):
            return
        has_ended = unit.driver.times_coils or not coils.order.memory.any()
        dipole, ordered = coils.reading.view("dipole_A_m2"), np.array(order[:3])
        if failure or (has_ended and 0.0 < on_s < time.monotonic() - began):
            dipole[:], coils.reading.valid = math.nan, unit.misses == 0
        gains = self._gains.setdefault(coils.name, np.ones(3))
        telling = np.isfinite(dipole) & (np.abs(ordered) > 0.1 * coils.settings.limit * np.array(coils.sheet.limits))
        gains[telling] = dipole[telling] / ordered[telling]
        dipole[:] = np.where(np.isnan(dipole), gains * ordered, dipole)
        self._supervisor.publish(coils, order)
        if failure and time.monotonic() > unit.heard_at + coils.settings.timeout_s:
            self._wait_until(self._next_off if self._off_at else 0.0)
            self._take_reading(unit, [coils])  # only to learn whether it still answers

    def _read(self, unit: Unit) -> None:
        channels, began = [channel for channel in unit.channels if not _is_coils(channel)], time.monotonic()
        if channels and self._take_reading(unit, channels) is None:
            for channel in channels:
                if channel.name in self._guarded:
                    self._judge_field(unit, channel, began)
                self._supervisor.publish(channel, self._orders.get(channel.name))

    def _judge_field(self, unit: Unit, sensor: Channel, began: float) -> None:
        if sensor.type != "magnetometer" or not sensor.reading.valid:
            return
        if self._interference.may_have_felt(sensor, began):
            sensor.reading.valid = False
            self._drops[sensor.name] += self._interference.were_resting()
            if self._drops[sensor.name] == DROPS_BEFORE_WARNING:
                self._drops[sensor.name] += 1
                news = "readings that may have felt the coils are not being used. A longer flightsw.quiet_window_s saves them"
                self._supervisor.tell(unit, "warning", f": {news}")


def _is_actuator(channel: Channel) -> bool:
    return bool(channel.order.words)


def _is_coils(channel: Channel) -> bool:
    return channel.type == "magnetorquer"


def _round_trip_s(unit: Unit) -> float:
    return unit.driver.round_trip_s if math.isfinite(unit.driver.round_trip_s) else 0.0
