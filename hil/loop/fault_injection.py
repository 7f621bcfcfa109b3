"""Starts and ends a scenario's faults as their times come."""

import heapq
import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from firmware_interfaces.events import Event
from firmware_interfaces.links.faulty import LinkFault
from firmware_interfaces.records import Command, Sample
from firmware_interfaces.signals import Cell
from hil.loop.tick import Exchange, Outcome
from hil.scenario.faults import CHANCES, OTHER_KINDS, Occurrence, occurrences
from hil.scenario.model import ScenarioTables
from plant.devices.base import Behaviour, DeviceModel
from plant.faults import Fault, Faults, Kind, Shape, begin, inject_into_commands, inject_into_samples
from plant.noise import stream
from spacemath.clock import Clock, first_tick_from
from spacemath.compiled import Callback, Record, Task, kernel, run
from spacemath.constants import NS_PER_S
from spacemath.settings import SettingError, errors_under

_SHAPES = {"star_tracker": Shape.ATTITUDE, "sun_sensor": Shape.DIRECTION, "horizon_sensor": Shape.DIRECTION}


class FaultSchedule(Record):
    next_tick: float
    carry_out: Task
    exchange: Exchange
    cuts: int
    faults_active: float
    last_fault_s: float = -1e9
    since_fault_s: float
    changed_s: Cell  # when a fault last began or ended


@kernel
def follow_schedule(table: FaultSchedule, clock: Clock) -> None:
    if clock.tick >= table.next_tick:
        run(table.carry_out, clock)
    if table.cuts > 0:
        table.exchange.outcome = Outcome.NOT_SENT
    if table.faults_active > 0.0:
        table.last_fault_s = clock.time_s
    table.since_fault_s = clock.time_s - table.last_fault_s


class FaultTarget(NamedTuple):
    """A device, and the places where a fault can reach it."""

    model: DeviceModel
    sample: Sample
    command: Command
    effect: Command  # what the plant gets of that command
    behaviour: Behaviour
    off: Cell  # its outlet


class Injector:
    def __init__(
        self,
        tables: ScenarioTables,
        targets: Mapping[str, FaultTarget],
        clock: Clock,
        exchange: Exchange,
        events: list[Event],
    ) -> None:
        self._tables, self._entries, self._targets = tables, tables.faults, targets
        self._clock, self._exchange, self._events = clock, exchange, events
        models = {name: target.model for name, target in targets.items()}
        has_flightsw = any(craft.flightsw for craft in tables.crafts().values())
        self._faults: dict[tuple[int, str], Fault] = {}
        self._link_faults: dict[tuple[int, str], LinkFault] = {}
        self.link_faults: list[LinkFault] = []
        self.kinds: set[str] = set()
        self._fired: set[int] = set()
        streams = []
        for index, entry in enumerate(tables.faults):
            if max(entry.at_s or 0.0, entry.from_s or 0.0) > tables.run.duration_s:
                raise SettingError(f"faults.{index}", "starts after the run has ended", idle_by="run.duration_s")
            with errors_under(f"faults.{index}."):
                pairs = entry.choices(models, has_flightsw)
            self.kinds |= {kind for _, kind in pairs}
            self._faults |= {(index, name): self._record(index, name) for name, _ in pairs if name not in OTHER_KINDS}
            streams.append(
                self._edges(
                    index, occurrences(entry, pairs, models, tables.run.seed, index, clock.period_ns / NS_PER_S)
                )
            )
        self._upcoming = heapq.merge(*streams, key=lambda edge: edge[:2])
        self._next = next(self._upcoming, None)
        self.schedule = FaultSchedule(
            exchange=exchange, changed_s=Cell(value=-math.inf), carry_out=Callback(self._carry_out)
        )
        self.after_sensing = [
            Task(follow_schedule, self.schedule),
            Task(inject_into_samples, Faults(all=self._faults.values())),
        ]
        self.before_advancing = list(self._command_tasks())

    def unfired(self) -> list[str]:
        idle = (index for index in range(len(self._entries)) if index not in self._fired)
        return [f"faults.{index} never fired, so this run says nothing of it." for index in idle]

    def _edges(self, index: int, found: Iterator[Occurrence]) -> Iterator[tuple[float, bool, int, Occurrence]]:
        """Each start and end, by tick."""
        period_ns, is_timed = self._clock.period_ns, self._entries[index].at_s is not None
        edges = (
            (first_tick_from(time_s, period_ns) if time_s < 1e10 else math.inf, starts, index, each)
            for each in found
            for time_s, starts in ((each.start_s, True), (each.end_s, False))
        )
        return iter(sorted(edges)) if is_timed else edges

    def _record(self, index: int, name: str) -> Fault:
        target, device = self._targets[name], self._targets[name].model
        if device.is_real and device.hardware and device.hardware.joins == "direct":
            raise SettingError(
                f"faults.{index}.device", f"{name} is real and used as it is, so no fault would reach it"
            )
        sample, is_command = target.sample.memory, bool(device.command.words)
        words = target.effect.memory if is_command else sample
        return Fault(
            source=stream(self._tables.run.seed, f"faults.{index}.{name}"),
            shape=_SHAPES.get(device.type, Shape.PLAIN),
            is_command=is_command,
            count=4 if device.type == "star_tracker" else device.fault_values(),
            target=words,
            sample=sample,
            off=target.off,
            result=np.zeros(len(words)),
        )

    def _command_tasks(self) -> Iterator[Task]:
        for name, target in self._targets.items():
            if faults := [fault for (_, whose), fault in self._faults.items() if whose == name and fault.is_command]:
                commands = np.zeros(0) if target.model.has_hardware else target.command.memory
                yield Task(inject_into_commands, Faults(all=faults, commands=commands, effects=faults[0].target))

    def _carry_out(self) -> None:
        while self._next is not None and self._next[0] <= self._clock.tick:
            _, starts, index, fault = self._next
            self._fired.add(index)
            self.schedule.changed_s.value = self._clock.time_s
            self.schedule.faults_active += 1 if starts else -1
            (self._switch_other if fault.device in OTHER_KINDS else self._switch_device)(index, fault, starts)
            axis = fault.axis and f" on {fault.axis}"
            name = "injected" if starts else "cleared"
            self._events.append(
                Event(self._clock.time_s, "bench", name, f"{fault.device}: {fault.kind}{axis}", fault.device)
            )
            self._next = next(self._upcoming, None)
        self.schedule.next_tick = self._next[0] if self._next else math.inf

    def _switch_other(self, index: int, fault: Occurrence, starts: bool) -> None:
        entry = self._entries[index]
        if fault.kind == "restart":
            self._exchange.restart |= starts
        elif fault.kind == "cut":
            self.schedule.cuts += 1 if starts else -1
        elif starts:
            delay_s = entry.size[0] if entry.size else 1.5 * self._tables.link.retry_s
            self._link_faults[index, fault.kind] = LinkFault(
                fault.kind, entry.probability or CHANCES[fault.kind], delay_s
            )
        else:
            del self._link_faults[index, fault.kind]
        self.link_faults[:] = self._link_faults.values()

    def _switch_device(self, index: int, fault: Occurrence, starts: bool) -> None:
        entry, record, device = self._entries[index], self._faults[index, fault.device], self._targets[fault.device]
        usual = device.model.fault_size()
        size = (
            entry.size
            or ({"scale": 0.5, "delayed": 5.0, "spike": 3.0 * usual, "stuck_on": 7.0 * usual}.get(fault.kind, usual),)
            * 3
        )
        if fault.kind == "friction":
            device.behaviour.add_friction(size[0] if starts else -size[0])
        elif starts:
            chance = min(entry.probability or CHANCES.get(fault.kind, 0.5), 1.0 - 1e-15)
            record.hit = tuple(float(fault.axis in ("", axis)) for axis in "xyz")  # type: ignore[assignment]
            record.size, record.threshold = size, NormalDist().inv_cdf(chance)
            begin(
                record,
                Kind[fault.kind.upper()],
                first_tick_from(size[0], self._clock.period_ns) if fault.kind == "delayed" else 0,
            )
        else:
            record.kind = Kind.NONE
