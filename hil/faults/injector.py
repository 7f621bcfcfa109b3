"""Starts and ends a scenario's faults as their times come."""

import heapq
import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from firmware_interfaces.events import Event
from firmware_interfaces.links.faulty import Mischief
from hil.faults.settings import CHANCES, OTHER_KINDS, FaultSettings, Occurrence, occurrences
from hil.runs.stages import Exchange, Outcome
from plant.faults import Fault, Faults, Kind, Shape, afflict_commands, afflict_samples, begin
from plant.noise import stream
from spacemath.clock import Clock, first_tick_from
from spacemath.compiled import Callback, Record, Task, kernel, run
from spacemath.settings import SettingError, errors_under

if TYPE_CHECKING:
    from hil.runs.bench import Bench

_SHAPES = {"star_tracker": Shape.ATTITUDE, "sun_sensor": Shape.DIRECTION}


class Timetable(Record):
    next_tick: float
    carry_out: Task
    exchange: Exchange
    cuts: int
    faults_active: float
    last_fault_s: float = -1e9
    since_fault_s: float


@kernel
def follow_timetable(table: Timetable, clock: Clock) -> None:
    if clock.tick >= table.next_tick:
        run(table.carry_out, clock)
    if table.cuts > 0:
        table.exchange.outcome = Outcome.NOT_SENT
    if table.faults_active > 0.0:
        table.last_fault_s = clock.time_s
    table.since_fault_s = clock.time_s - table.last_fault_s


class Injector:
    def __init__(self, bench: "Bench") -> None:
        tables = bench.scenario.tables
        self._bench, self._entries = bench, tables.faults
        self._devices = {
            prefix + name: device for prefix, craft in tables.crafts().items() for name, device in craft.devices.items()
        }
        self._faults: dict[tuple[int, str], Fault] = {}
        self._mischief: dict[tuple[int, str], Mischief] = {}
        self.mischief: list[Mischief] = []
        self.kinds: set[str] = set()
        streams = []
        for index, entry in enumerate(tables.faults):
            if max(entry.at_s or 0.0, entry.from_s or 0.0) > tables.run.duration_s:
                raise SettingError(f"faults.{index}", "starts after the run has ended", idle_by="run.duration_s")
            with errors_under(f"faults.{index}."):
                pairs = entry.choices(self._devices, bool(bench.scenario.mission.crafts))
            self.kinds |= {kind for _, kind in pairs}
            self._faults |= {
                (index, name): self._record(index, entry, name) for name, _ in pairs if name not in OTHER_KINDS
            }
            streams.append(self._edges(index, occurrences(entry, pairs, tables.run.seed, index, bench.period_s)))
        self._upcoming = heapq.merge(*streams, key=lambda edge: edge[:2])
        self._next = next(self._upcoming, None)
        self.timetable = Timetable(exchange=bench.exchange, carry_out=Callback(self._carry_out))
        self._wire()

    def _edges(self, index: int, found: Iterator[Occurrence]) -> Iterator[tuple[float, bool, int, Occurrence]]:
        """Each start and end, by tick."""
        period_ns, is_timed = self._bench.clock.period_ns, self._entries[index].at_s is not None
        edges = (
            (first_tick_from(time_s, period_ns) if time_s < 1e10 else math.inf, starts, index, each)
            for each in found
            for time_s, starts in ((each.start_s, True), (each.end_s, False))
        )
        return iter(sorted(edges)) if is_timed else edges

    def _record(self, index: int, entry: FaultSettings, name: str) -> Fault:
        bench, device = self._bench, self._devices[name]
        if device.is_real and device.hardware and device.hardware.joins == "direct":
            raise SettingError(
                f"faults.{index}.device", f"{name} is real and used as it is, so no fault would reach it"
            )
        sample, is_command = bench.bus.samples[name].memory, bool(device.command.words)
        words = bench.effect_of(name).memory if is_command else sample
        return Fault(
            hit=[float(entry.axis in (None, axis)) for axis in "xyz"],
            source=stream(bench.scenario.tables.run.seed, f"faults.{index}.{name}"),
            shape=_SHAPES.get(device.type, Shape.PLAIN),
            is_command=is_command,
            count=4 if device.type == "star_tracker" else device.fault_values(),
            target=words,
            sample=sample,
            result=np.zeros(len(words)),
        )

    def _wire(self) -> None:
        bench, stage, on_commands = self._bench, self._bench.stage, []
        for name, device in self._devices.items():
            faults = [fault for (_, whose), fault in self._faults.items() if whose == name and fault.is_command]
            if faults:
                commands = np.zeros(0) if device.has_hardware else bench.bus.commands[name].memory
                on_commands.append(
                    Task(afflict_commands, Faults(all=faults, commands=commands, effects=faults[0].target))
                )
        stage.sense = [
            *stage.sense,
            Task(follow_timetable, self.timetable),
            Task(afflict_samples, Faults(all=self._faults.values())),
        ]
        stage.advance = [*on_commands, *stage.advance]

    def _carry_out(self) -> None:
        bench = self._bench
        while self._next is not None and self._next[0] <= bench.clock.tick:
            _, starts, index, fault = self._next
            self.timetable.faults_active += 1 if starts else -1
            (self._switch_other if fault.device in OTHER_KINDS else self._switch_device)(index, fault, starts)
            axis = f" on {self._entries[index].axis}" if self._entries[index].axis else ""
            name = "injected" if starts else "cleared"
            bench.events.append(
                Event(bench.clock.time_s, "bench", name, f"{fault.device}: {fault.kind}{axis}", fault.device)
            )
            self._next = next(self._upcoming, None)
        self.timetable.next_tick = self._next[0] if self._next else math.inf

    def _switch_other(self, index: int, fault: Occurrence, starts: bool) -> None:
        entry, bench = self._entries[index], self._bench
        if fault.kind == "restart":
            bench.exchange.restart |= starts
        elif fault.kind == "cut":
            self.timetable.cuts += 1 if starts else -1
        elif starts:
            delay_s = entry.size[0] if entry.size else 1.5 * bench.scenario.mission.link.retry_s
            self._mischief[index, fault.kind] = Mischief(fault.kind, entry.probability or CHANCES[fault.kind], delay_s)
        else:
            del self._mischief[index, fault.kind]
        self.mischief[:] = self._mischief.values()

    def _switch_device(self, index: int, fault: Occurrence, starts: bool) -> None:
        entry, record, device = self._entries[index], self._faults[index, fault.device], self._devices[fault.device]
        usual = device.fault_size()
        size = entry.size or ({"scale": 0.5, "delayed": 5.0, "spike": 3.0 * usual}.get(fault.kind, usual),) * 3
        if fault.kind == "friction":
            self._bench.behaviour_of(fault.device).add_friction(size[0] if starts else -size[0])
        elif starts:
            chance = min(entry.probability or CHANCES.get(fault.kind, 0.5), 1.0 - 1e-15)
            record.size, record.threshold = size, NormalDist().inv_cdf(chance)
            begin(
                record,
                Kind[fault.kind.upper()],
                first_tick_from(size[0], self._bench.clock.period_ns) if fault.kind == "delayed" else 0,
            )
        else:
            record.kind = Kind.NONE
