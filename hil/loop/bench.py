"""The plant of a scenario, with everything that watches it."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.datasheets import MAIN, Crosslink
from firmware_interfaces.events import Event
from firmware_interfaces.messages import describe_side
from firmware_interfaces.records import Command
from firmware_interfaces.signals import Cell, Signal, signals_of
from hil.hardware.bindings import DeviceBinding, plan_lines
from hil.loop.fault_injection import FaultTarget, Injector
from hil.loop.tick import BLOCK_ROWS, Block, Exchange, TickSchedule, step
from hil.metrics.knowledge import knowledge_observers
from hil.metrics.modes import ControllerUse
from hil.metrics.neighbours import EVERY_TICK, neighbour_observers
from hil.metrics.pointing import build_pointing, observe_pointing
from hil.metrics.requirements import RequirementMonitors, coverage_warnings, judge, monitor_of, verdict
from hil.metrics.stability import build_stability, observe_stability, parts_of
from hil.metrics.timing import Timing
from hil.metrics.validity import flag_for
from hil.scenario.cage import CageField
from hil.scenario.checked import CheckedTables
from plant.assembly import Spacecraft, World
from plant.atmosphere import density_model
from plant.devices.base import Behaviour
from plant.observations import observer
from spacemath.clock import Clock, first_tick_from, last_tick_until
from spacemath.compiled import Callback, Floats, Task
from spacemath.constants import NS_PER_S
from spacemath.ephemeris import build_ephemeris
from spacemath.settings import SettingError, errors_under, suggestion

if TYPE_CHECKING:
    from hil.hardware.bridge import Bridge

LOSSES = "truth.lost_devices"


class Bench:
    def __init__(self, scenario: CheckedTables) -> None:
        tables, mission = scenario.tables, scenario.mission
        self.scenario = scenario
        self.period_s = mission.period_ns / NS_PER_S
        self.bus = Bus(mission.devices)
        self.identity = describe_side(self.bus, mission.period_ns, mission.epoch.gps_seconds())
        self.clock = Clock(period_ns=mission.period_ns)
        self.events = [Event(0.0, "bench", "warning", warning) for warning in scenario.warnings]
        self.signals: dict[str, Signal] = {}
        self.input_signals: dict[str, Signal] = {}

        ephemeris = build_ephemeris(mission.epoch, tables.environment)
        density = density_model(tables.environment, mission.epoch, scenario.weather)
        world = World(
            tables.environment,
            ephemeris,
            density,
            self.period_s,
            tables.run.seed,
            self.bus,
            self.clock,
            scenario.aero_tables,
        )
        self.spacecraft: dict[str, Spacecraft] = {}
        faulted = {name for fault in tables.faults for name in fault.device}
        for prefix, own in tables.crafts().items():
            with errors_under(prefix and f"others.{prefix}"):
                with errors_under("orbit."):
                    orbit = own.orbit.state_at(mission.epoch.utc)
                self.spacecraft[prefix] = Spacecraft(
                    world, prefix, orbit, own.spacecraft, own.devices, own.disturbances, faulted
                )

        self._introduce_peers()
        self.exchange = Exchange(
            commands=self.bus.command_words,
            latches=self.bus.of_switches(self.bus.commands),
            hold_ticks=last_tick_until(mission.link.hold_s, mission.period_ns),
        )
        self.schedule = TickSchedule(
            last_tick=first_tick_from(tables.run.duration_s, mission.period_ns),
            log_every=round((tables.run.log_period_s or self.period_s) / self.period_s),
            sense=[craft.sense for craft in self.spacecraft.values()],
            exchange=self.exchange,
            advance=[craft.advance for craft in self.spacecraft.values()],
        )
        self.step = Task(step, self.schedule)
        self._monitors = RequirementMonitors(since_fault=Cell(value=math.inf), fault_changed_s=Cell(value=-math.inf))
        self._controller_use = ControllerUse(mission, {})
        self.timing, self._cage_field = Timing(), CageField()
        self._losses = Cell()
        self.timing_signals = signals_of("timing", self.timing) if mission.realtime.enabled else {}
        self._bindings = {key: self._binding(key, model) for key, model in tables.with_hardware().items()}
        self.lines = plan_lines(list(self._bindings.values()))
        self.injector = self._inject_faults() if tables.faults else None
        if tables.run.record_inputs:
            self._record_inputs()

    def _introduce_peers(self) -> None:
        crafts = self.scenario.tables.crafts()
        for prefix, own in crafts.items():
            known = {other.rstrip(".") or MAIN: other for other in crafts if other != prefix}
            for name, device in own.devices.items():
                if isinstance(device, Crosslink) and (meet := self.behaviour_of(prefix + name).meet):
                    if (peer := known.get(device.peer)) is None:
                        key = f"{prefix and 'others.'}{prefix}devices.{name}.peer"
                        raise SettingError(key, f"is no other spacecraft{suggestion(device.peer, known)}")
                    fixes = (
                        self.bus.samples[peer + each]
                        for each, sheet in sorted(crafts[peer].devices.items())
                        if sheet.type == "gnss"
                    )
                    meet(self.spacecraft[peer].craft, next(fixes, None))

    def _inject_faults(self) -> Injector:
        targets = {
            prefix + name: FaultTarget(
                model,
                self.bus.samples[prefix + name],
                self.bus.commands[prefix + name],
                self.effect_of(prefix + name),
                self.behaviour_of(prefix + name),
                self.spacecraft[prefix].outlets[name],
            )
            for prefix, craft in self.scenario.tables.crafts().items()
            for name, model in craft.devices.items()
        }
        injector = Injector(self.scenario.tables, targets, self.clock, self.exchange, self.events)
        self.schedule.sense = [*self.schedule.sense, *injector.after_sensing]
        self.schedule.advance = [*injector.before_advancing, *self.schedule.advance]
        return injector

    def _record_inputs(self) -> None:
        signals = {"t_s": Signal(Cell(self.clock.view("time_s")))}
        signals |= signals_of("link", self.exchange, "outcome", "restart")
        for side, records in (("sample", self.bus.samples), ("command", self.bus.commands)):
            for name, record in records.items():
                signals |= signals_of(f"{side}.{name}", record)
        self.input_signals, self.schedule.inputs = signals, _block(signals)

    def _owner(self, name: str) -> tuple[Spacecraft, str]:
        craft, dot, device = name.rpartition(".")
        return self.spacecraft[craft + dot], device

    def effect_of(self, name: str) -> Command:
        craft, device = self._owner(name)
        return craft.effects[device]

    def behaviour_of(self, name: str) -> Behaviour:
        craft, device = self._owner(name)
        return craft.behaviours[device]

    def _binding(self, key: str, model: Any) -> DeviceBinding:
        with errors_under(f"{key}."):
            model.check_hardware()
        if key == "cage":
            return DeviceBinding(key, key, model, model.sample(), model.command(), model.command())
        name = "".join(key.removeprefix("others.").rsplit("devices.", 1))
        return DeviceBinding(name, key, model, self.bus.samples[name], self.bus.commands[name], self.effect_of(name))

    def connect_hardware(self, armed: bool, stack: ExitStack) -> "Bridge":
        """Open and start the devices that are real or emulated. Raises InputError."""
        from hil.hardware.bridge import Bridge, BridgeSettings  # which most runs need not load

        mission = self.scenario.mission
        unguarded = {
            prefix + name
            for prefix, (config, settings) in mission.crafts.items()
            for name in config.devices
            if settings.quiet_window_s == 0.0
        }
        link, speed, gps_epoch_s = mission.link, mission.realtime.speed, mission.epoch.gps_seconds()
        wanted = BridgeSettings(armed, speed, link.hold_s, link.timeout_s, gps_epoch_s, unguarded)
        bridge = Bridge(self.lines, wanted, self.clock, self.events, self._losses, stack)
        self.schedule.advance = [Callback(self._drive_cage), Callback(bridge.actuate), *self.schedule.advance]
        return bridge

    def _drive_cage(self) -> None:
        """Ask the cage, if there is one, for the field that the craft is in."""
        if cage := self._bindings.get("cage"):
            self._cage_field.field_T = cage.model.field_of(cage.effect.current_A)
            cage.command.current_A = cage.model.currents_for(self.spacecraft[""].craft.truth.field_T)

    def watch(self, flight: Mapping[str, Signal]) -> None:
        """Finish the wiring, once it is known what telemetry the flight software sends."""
        tables, period_ns = self.scenario.tables, self.clock.period_ns
        self.signals = {"t_s": Signal(Cell(self.clock.view("time_s")))}
        observers = []
        for prefix, craft in self.spacecraft.items():
            pointing = build_pointing(craft.craft, tables.crafts()[prefix].flightsw, flight, prefix, period_ns)
            own = [*craft.observers, observer(observe_pointing, pointing, prefix=prefix)]
            own += knowledge_observers(craft.craft, flight, prefix)
            if not prefix:
                everyone = {name: each.craft for name, each in self.spacecraft.items()}
                own += neighbour_observers(everyone, self.scenario.mission, flight)
            self.signals |= craft.signals
            for _, signals in own:
                self.signals |= signals
            observers += own
        self.signals |= signals_of("truth.cage", self._cage_field) if "cage" in self._bindings else {}
        if tables.real_types() or any(rule.signal == LOSSES for rule in tables.requirements):
            self.signals[LOSSES] = Signal(self._losses)
        if self.injector:
            self.signals |= signals_of("truth", self.injector.schedule, "faults_active", "since_fault_s")
            self._monitors.since_fault = self.signals["truth.since_fault_s"].cell
            self._monitors.fault_changed_s = self.injector.schedule.changed_s
        self.signals |= flight
        windows = self._watch_stability(period_ns)
        known = self.signals | self.timing_signals
        for index, rule in enumerate(tables.requirements):
            if rule.judged not in known:
                cause = f"there is no signal {rule.signal:.100}{suggestion(rule.signal, known)}"
                is_timing = rule.signal.startswith("timing.") and not self.timing_signals
                raise SettingError(f"requirements.{index}.signal", "timing needs --realtime" if is_timing else cause)
        answered = Cell(self.exchange.view("was_answered"))
        self._monitors.all = [
            monitor_of(rule, known[rule.judged].cell, flag_for(rule.signal, known, answered), period_ns)
            for rule in tables.requirements
        ]
        judged = {name for rule in tables.requirements for name in parts_of(rule.signal, known)} | EVERY_TICK
        urgent = [task for task, signals in observers if task and judged & signals.keys()]
        self._controller_use = ControllerUse(self.scenario.mission, flight)
        self.schedule.every_tick = [*urgent, *windows, *self._controller_use.tasks, Task(judge, self._monitors)]
        self.schedule.logged_ticks = [task for task, _ in observers if task and task not in urgent]
        self.schedule.telemetry = _block(self.signals)

    def _watch_stability(self, period_ns: int) -> list[Task]:
        tasks = []
        for index, rule in enumerate(self.scenario.tables.requirements):
            if rule.judged not in self.signals and rule.stability_s and parts_of(rule.signal, self.signals):
                with errors_under(f"requirements.{index}."):
                    seen = build_stability(rule, self.signals, period_ns)
                self.signals[rule.judged] = Signal(Cell(seen.view("value")))
                tasks.append(Task(observe_stability, seen))
        return tasks

    @property
    def loss(self) -> str | None:
        """Why the plant cannot go on, if it cannot."""
        return next((craft.loss for craft in self.spacecraft.values() if craft.loss), None)

    def rows_waiting(self, names: list[str]) -> Floats:
        """What has been logged of these signals and not yet taken."""
        block, places = self.schedule.telemetry, list(map(list(self.signals).index, names))
        return block.values.reshape(-1, BLOCK_ROWS)[places, : block.rows]

    def newest_values(self) -> dict[str, float]:
        """Of every signal, with those that are otherwise worked out only for a logged row."""
        for task in self.schedule.logged_ticks:
            task(self.clock)
        return {name: signal.cell.value for name, signal in (self.signals | self.timing_signals).items()}

    def stop_safely(self) -> None:
        """End the run at this tick, with a last row in which every command is safe."""
        self.clock.halted = True
        if self.schedule.started and not self.schedule.finished:
            self.step(self.clock)

    def verdicts(self, aborted: bool) -> list[dict[str, Any]]:
        rules = self.scenario.tables.requirements
        monitors = self._monitors.all or [monitor_of(rule, Cell(), Cell(), self.clock.period_ns) for rule in rules]
        return [
            verdict(rule, seen, self.clock, self.schedule.last_tick, aborted)
            for rule, seen in zip(rules, monitors, strict=True)
        ]

    def hindsight(self) -> list[str]:
        """Warnings that only the end of a run can give."""
        unused = [*(self.injector.unfired() if self.injector else []), *self._controller_use.warnings()]
        return [*coverage_warnings(self.verdicts(aborted=False), self.clock.time_s), *unused]


def _block(signals: Mapping[str, Signal]) -> Block:
    return Block(cells=[signal.cell for signal in signals.values()], values=np.empty(len(signals) * BLOCK_ROWS))


def take_rows(block: Block) -> Floats:
    """Empty the block. The result has a row for each signal, and holds only until the next tick."""
    rows, block.rows = block.rows, 0
    return block.values.reshape(-1, BLOCK_ROWS)[:, :rows]
