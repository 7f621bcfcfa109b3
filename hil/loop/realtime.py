"""The exchange on absolute deadlines of the monotonic clock. Simulated time never jumps: a late loop catches up."""

import gc
import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

import msgpack

from firmware_interfaces.events import Event, FlightSoftwareFailed
from firmware_interfaces.plant_session import PlantSession
from hil.errors import InputError
from hil.loop.bench import Bench
from hil.loop.tick import Outcome
from hil.metrics.timing import Spread
from spacemath.compiled import Callback

if TYPE_CHECKING:
    from hil.hardware.bridge import Bridge

SPIN_S = 3e-4  # a sleep overshoots by about this
NAP_S = 0.2
IN_FLIGHT = 3  # unanswered ticks, beyond which more would only queue up
PUBLISH_EVERY_S = 0.02


class Publisher:
    """Every signal as one flat msgpack map, on a ZeroMQ PUB socket. A slow viewer misses rows."""

    def __init__(self, address: str, stack: ExitStack) -> None:
        import zmq

        self._socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.PUB))
        self._socket.sndhwm, self._socket.linger, self._due = 100, 100, 0.0
        try:
            self._socket.bind(address.replace("://localhost:", "://127.0.0.1:"))
        except zmq.ZMQError as error:
            raise InputError(f"realtime.publish_address: cannot use {address}: {error}") from None

    def publish(self, bench: Bench) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + PUBLISH_EVERY_S
            self._socket.send(msgpack.packb(bench.newest_values()))


class Pacer:
    def __init__(self, bench: Bench, stack: ExitStack) -> None:
        mission = bench.scenario.mission
        self._bench, self._link, self._speed = bench, mission.link, mission.realtime.speed
        self._period_s = bench.period_s / self._speed
        self._start = self._heard = self._sent = math.nan
        self._lateness, self._latency = Spread(), Spread()
        address = mission.realtime.publish_address
        self._publisher = Publisher(address, stack) if address else None
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        stack.callback(gc.unfreeze)

    def start_feed(self) -> None:
        """It comes last in a tick, when all else has been worked out."""
        if self._publisher:
            schedule = self._bench.schedule
            schedule.every_tick = [*schedule.every_tick, Callback(partial(self._publisher.publish, self._bench))]

    def exchange(self, session: PlantSession, bridge: "Bridge | None", watch: Callable[[], None], tick: int) -> None:
        bench, timing, now = self._bench, self._bench.timing, time.monotonic
        if tick == 0:
            gc.freeze()  # so that no collection has the whole start-up to go through
            sys.setswitchinterval(1e-4)  # other threads then give way at once
            self._start = self._heard = now()
        deadline = self._start + tick * self._period_s
        while (left_s := deadline - now()) > SPIN_S:
            time.sleep(min(left_s - SPIN_S, NAP_S))
            if left_s > NAP_S + SPIN_S:
                watch()
                if bridge:
                    bridge.keep_alive()
        while now() < deadline:
            pass
        timing.lateness_s = now() - deadline
        self._lateness.add(timing.lateness_s)
        timing.jitter_s, next_tick = self._lateness.sigma, deadline + self._period_s
        if bridge:
            bridge.next_tick_due = next_tick
            bridge.sense()
        if bench.exchange.outcome == Outcome.NOT_SENT:  # a fault has cut the link
            session.keep_alive()
            self._heard = now()
        else:
            self._ask(session, watch, tick, next_tick)

    def _ask(self, session: PlantSession, watch: Callable[[], None], tick: int, next_tick: float) -> None:
        bench, exchange, began = self._bench, self._bench.exchange, time.monotonic()
        if (
            exchange.unanswered >= IN_FLIGHT
            and session.last_answered < session.last_asked
            and began - self._sent < session.retry_s
        ):
            session.listen()
            exchange.outcome = Outcome.NOT_SENT
        else:
            self._sent = began
            # When it is the plant that is behind, the flight software still gets a fair time.
            if not session.exchange_by(tick, exchange.restart, max(next_tick, began + 0.5 * self._period_s)):
                exchange.outcome = Outcome.LATE
        ended = time.monotonic()
        if exchange.outcome != Outcome.NOT_SENT:
            bench.timing.latency_s = ended - began
            self._latency.add(ended - began)
        if exchange.outcome != Outcome.ANSWERED or ended > next_tick:
            self._note_miss()
        if exchange.outcome == Outcome.ANSWERED:
            self._heard = ended
            return
        watch()
        if exchange.unanswered == exchange.hold_ticks:
            self._tell("safe", f"no answer in time for {self._link.hold_s:g} s (link.hold_s): the actuators are safe")
        if ended - self._heard > self._link.timeout_s + self._period_s and exchange.unanswered > IN_FLIGHT:
            raise FlightSoftwareFailed(
                f"no answer in time from the flight software for {self._link.timeout_s:g} s (link.timeout_s)"
            )

    def _note_miss(self) -> None:
        self._bench.timing.missed_deadlines = missed = self._bench.timing.missed_deadlines + 1
        if math.log10(missed).is_integer():  # the first, tenth, hundredth...
            self._tell("deadline", f"missed deadlines so far: {missed:.0f}")

    def _tell(self, name: str, message: str) -> None:
        self._bench.events.append(Event(self._bench.clock.time_s, "bench", name, message))

    def failure(self) -> str | None:
        """A run may be over before any time-out."""
        was_asked = self._bench.timing.missed_deadlines > 0
        return (
            "the flight software answered no tick in time"
            if was_asked and not self._bench.exchange.was_answered
            else None
        )

    def summary(self) -> dict[str, Any]:
        timing = self._bench.timing
        spreads = {"lateness_s": self._lateness.summary(), "latency_s": self._latency.summary()}
        return {
            "speed": self._speed,
            "missed_deadlines": int(timing.missed_deadlines),
            "jitter_s": timing.jitter_s,
        } | spreads
