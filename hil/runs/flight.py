"""One flight of a scenario, from wiring to summary, wherever its rows go."""

import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import Any

from firmware_interfaces.events import Event, FlightSoftwareFailed, RunAborted
from firmware_interfaces.flight_session import FlightSession
from firmware_interfaces.links.faulty import FaultyLink
from firmware_interfaces.links.inproc import InprocLink
from firmware_interfaces.links.preparing import announcing_delay
from firmware_interfaces.plant_session import PlantSession
from firmware_interfaces.ports import PortError
from firmware_interfaces.user_code.last_resort import recorded_by
from hil.loop.bench import Bench
from hil.loop.loops import Loop, compiled_loop, linked_loop, stepped_loop
from hil.loop.realtime import Pacer
from hil.loop.tick import Outcome
from hil.metrics.recovery import SIGNALS, Recovery
from hil.results.verdict import run_verdict
from hil.runs.flight_child import FlightChild
from hil.runs.flight_process import FarEnd, connect
from hil.runs.scenario import Scenario
from hil.scenario.pace import bits_per_tick
from hil.scenario.seeding import seeded_for
from plant.noise import generator
from spacemath.compiled import link_tasks
from spacemath.settings import SettingError


class Flight:
    def __init__(
        self,
        scenario: Scenario,
        stack: ExitStack,
        plant_alone: bool = False,
        in_process: bool = False,
        armed: bool = False,
        child: FlightChild | None = None,
    ) -> None:
        """Opens whatever could fail for a reason that the user must mend, leaving `stack` to close it."""
        stack.enter_context(recorded_by())
        stack.enter_context(seeded_for(scenario.document))
        self.scenario, self.bench = scenario, Bench(scenario)
        self.abort: str | None = None
        self.loop_wall_s = 0.0
        self.late_warnings: list[str] = []
        self._flight_warnings: dict[str, None] = {}
        self._session: PlantSession | None = None
        self._far_end = None
        self._recovery = scenario.tables.recovery and Recovery(scenario.tables.recovery, scenario.tables.faults)
        self._pacer = Pacer(self.bench, stack) if scenario.mission.realtime.enabled else None
        self._bridge = self.bench.connect_hardware(armed, stack) if self.bench.lines else None
        if plant_alone or (not in_process and scenario.mission.link.type != "inproc" and scenario.mission.crafts):
            self._far_end = connect(scenario, plant_alone, stack, child)
        elif child:
            child.close()

    def fly(self, begin: Callable[[], None], attend: Callable[[], None], check: Callable[[], None]) -> None:
        """`begin` is called once the signals are known, `attend` to take rows, and `check` whenever there is a wait.

        The last two may raise RunAborted.
        """
        bench, began = self.bench, None
        try:
            loop = self._wire(check)
            self._link_tasks()
            begin()
            began = time.perf_counter()
            loop(partial(self._attend, attend))
            self.abort = bench.loss or (self._pacer.failure() if self._pacer else None)
        except (RunAborted, PortError, KeyboardInterrupt) as failure:
            self.abort = str(failure) or "interrupted"
            if isinstance(failure, FlightSoftwareFailed):
                bench.exchange.outcome = Outcome.FAILED
        finally:
            if self._bridge:
                self._bridge.close()
                self.abort = self.abort or self._bridge.failure
            bench.stop_safely()
            self.loop_wall_s = 0.0 if began is None else time.perf_counter() - began
            if bench.injector:
                bench.injector.link_faults.clear()
            if self._session:
                self._session.say_goodbye(self.abort or "")
        self._attend(lambda: None)
        hindsight = [] if self.abort else bench.hindsight()
        self.late_warnings = [*self._flight_warnings, *hindsight]
        bench.events += [Event(bench.clock.time_s, "bench", "warning", each) for each in hindsight]
        if self.abort:
            self.abort = f"at t = {bench.clock.time_s:.10g} s, {self.abort}"
            bench.events.append(Event(bench.clock.time_s, "bench", "abort", self.abort))

    def warn(self, warnings: list[str]) -> None:
        self._flight_warnings |= dict.fromkeys(warnings)

    def _attend(self, attend: Callable[[], None]) -> None:
        warnings = (event for event in self.bench.events if event.name == "warning" and event.source == "flightsw")
        self._flight_warnings |= dict.fromkeys(event.message for event in warnings)
        if self._recovery and self.bench.signals:
            self._recovery.follow(self.bench.rows_waiting(["t_s", *SIGNALS]), self.bench.events)
        attend()

    def _link_tasks(self) -> None:
        with announcing_delay(self._far_end.link) if self._far_end else nullcontext():
            link_tasks()

    def _wire(self, check: Callable[[], None]) -> Loop:
        bench, mission = self.bench, self.scenario.mission
        pacer, bridge = self._pacer, self._bridge
        faults = bench.injector.kinds if bench.injector else set()
        garbles = bool(faults & {"drop", "corrupt", "duplicate", "delay"})
        if self._far_end is None and not (pacer or bridge or garbles):
            software = mission.flight_software()
            bench.watch(software.downlink)
            return compiled_loop(bench, software)
        link, check_far_end, share_core = self._far_end or FarEnd(
            InprocLink(FlightSession(mission.flight_software()).answer)
        )

        def watch() -> None:
            check()
            check_far_end()

        self._link_tasks()  # while the flight software does the same
        session = self._session = PlantSession(link, bench.bus, mission.link, bench.events, watch)
        try:
            bench.watch(session.greet(bench.identity))
        except SettingError as error:
            raise RunAborted(f"with this flight software, {error}") from None
        if "restart" in faults and not session.can_restart:
            raise RunAborted("this flight software does not say that it can restart, which a fault asks of it")
        if bench.injector and garbles:
            session.link = FaultyLink(
                session.link, bench.injector.link_faults, generator(self.scenario.tables.run.seed, "link")
            )
        if mission.link.baud:
            session.retry_s = max(
                session.retry_s, 2.0 * bits_per_tick(bench.bus, len(session.telemetry)) / mission.link.baud
            )

        def exchange(tick: int) -> None:
            if bridge:
                bridge.sense()
            if bench.exchange.outcome == Outcome.NOT_SENT:
                session.keep_alive()
            else:
                session.exchange(tick, bench.exchange.restart)

        if pacer:
            pacer.start_feed()
            return stepped_loop(bench, partial(pacer.exchange, session, bridge, watch))
        if bridge:
            return stepped_loop(bench, exchange)
        loop = linked_loop(bench, session, exchange if faults else session.exchange)
        self._link_tasks()
        share_core()
        return loop

    def outcome(self) -> dict[str, Any]:
        """The part of the summary that the flight decides."""
        aborted, bridge = self.abort is not None, self._bridge
        found: dict[str, Any] = {
            "abort": self.abort,
            "simulated_s": self.bench.clock.time_s,
            "loop_wall_s": self.loop_wall_s,
            "link_retries": self._session.retries if self._session else 0,
            "timing": self._pacer.summary() if self._pacer else None,
            "requirements": self.bench.verdicts(aborted),
            "warnings": self.scenario.warnings + (bridge.warnings if bridge else []) + self.late_warnings,
            "lost_devices": list(bridge.lost) if bridge else [],
            "unsafe_devices": list(bridge.unsafe) if bridge else [],
        }
        found |= {"recovery": self._recovery.summary(aborted)} if self._recovery else {}
        return run_verdict(found).summary() | found
