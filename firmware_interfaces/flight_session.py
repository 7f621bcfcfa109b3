"""The flight software's end of the protocol: it answers each tick once, and repeats the answer if asked again."""

from collections.abc import Callable
from typing import Any, Protocol

import msgpack
import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import Events, RunAborted
from firmware_interfaces.links import Link
from firmware_interfaces.links.native import MAX_WORDS, NativeLink, is_native, message_in, packet
from firmware_interfaces.links.preparing import announcing_delay
from firmware_interfaces.links.settings import LinkSettings
from firmware_interfaces.messages import (
    BYE,
    COMMANDS,
    HELLO,
    MAX_MESSAGE_BYTES,
    PREPARING,
    SAMPLES,
    WELCOME,
    decode,
    disagreement,
)
from firmware_interfaces.native_answering import Answering, answer_ticks
from firmware_interfaces.signals import Signal
from spacemath.clock import Clock
from spacemath.compiled import Floats, Task, link_tasks

_SLICE_S = 0.1


class Controls(Protocol):
    """Flight software, as the protocol sees it."""

    bus: Bus
    identity: dict[str, Any]
    signals: dict[str, Signal]
    telemetry: Floats
    events: Events
    task: Task
    clock: Clock

    def step(self, tick: int, restart: bool) -> None: ...

    def take_failure(self) -> str: ...


class FlightSession:
    def __init__(self, software: Controls) -> None:
        self.greeted = False
        self.ending: str | None = None  # empty after a normal end
        self._software = software
        self._pack = msgpack.Packer().pack
        self._samples = software.bus.sample_words.view(np.uint8).data
        self._outputs = software.bus.command_words.data, software.telemetry.data
        self._tick = -1
        self._reply: bytes | None = None

    @property
    def started(self) -> bool:
        return self._tick >= 0

    def answer(self, data: bytes) -> bytes | None:
        """The reply to one message, if it calls for any. No I/O."""
        message = decode(data)
        if message is None:
            return None
        kind, tick, body = message[:3]
        if kind == SAMPLES and self.greeted:
            if tick > self._tick and self.ending is None:
                self._tick, self._reply = tick, self._fly(tick, body, message[3:4] == [True])
            return self._reply if tick >= self._tick else None
        if kind == HELLO:
            return self._welcome(body)
        if kind == BYE and self.greeted and self.ending is None:
            self.ending = body and f"the plant aborted: {body}"
        return None

    def _fly(self, tick: int, samples: bytes, restart: bool) -> bytes:
        software = self._software
        try:
            if len(samples) != len(self._samples):
                raise RunAborted(f"the plant sent {len(samples)} bytes of samples, not {len(self._samples)}")
            self._samples[:] = samples
            software.step(tick, restart)
        except RunAborted as failure:
            return self.leave(str(failure))
        return self._commands(tick)

    def answer_natively(self, answering: Answering, task: Task, link: Link) -> bytes | None:
        """Let machine code answer for as long as the ticks are plain. Returns the first message that it left, if there was one."""
        software, answering.request.length = self._software, -1
        while self.ending is None:
            software.events.added.value = 0.0
            task(software.clock)
            if software.clock.tick > self._tick:
                self._tick = software.clock.tick
                self._reply = (
                    self.leave(software.take_failure()) if software.clock.halted else self._commands(self._tick)
                )
            if not answering.owes_reply:
                break
            link.send(self._reply or b"")
        return message_in(answering.request)

    def _commands(self, tick: int) -> bytes:
        software = self._software
        reply: list[Any] = [COMMANDS, tick, b"".join(self._outputs)]
        if software.events:
            reply.append([[event.t_s, event.name, event.message, event.device] for event in software.events])
            software.events.clear()
        return self._pack(reply)  # type: ignore[no-any-return]

    def _welcome(self, plant: dict[str, Any]) -> bytes | None:
        if self.started:
            return None  # late on the line, or a second plant: neither may disturb the run
        self.greeted = True
        self.ending = disagreement(plant, self._software.identity)
        signals = self._software.signals
        labels = {name: signal.labels for name, signal in signals.items() if signal.labels}
        return bytes(
            self._pack([WELCOME, 0, {**self._software.identity, "telemetry": list(signals), "labels": labels}])
        )

    def leave(self, reason: str) -> bytes:
        self.ending = reason
        return bytes(self._pack([BYE, 0, reason]))


def _answering(link: Link, software: Controls) -> Answering | None:
    bus, replied = software.bus, len(software.bus.command_words) + len(software.telemetry)
    socket = link.native(_SLICE_S) if isinstance(link, NativeLink) else None
    if socket is None or max(replied, len(bus.sample_words)) > MAX_WORDS:
        return None
    return Answering(
        socket=socket,
        request=packet(len(bus.sample_words), MAX_MESSAGE_BYTES),
        reply=packet(replied),
        flight=software.task,
        samples=bus.sample_words,
        commands=bus.command_words,
        telemetry=software.telemetry,
        has_events=software.events.added,
    )


def serve(link: Link, software: Controls, settings: LinkSettings, watch: Callable[[], None], period_s: float) -> None:
    """Answer the plant until it says goodbye. Any other end raises RunAborted, as may `watch`."""
    session = FlightSession(software)
    receive, send, answer = link.receive, link.send, session.answer
    idle_s, is_plain, answering = 0.0, False, _answering(link, software)
    task = Task(answer_ticks, answering) if answering else Task()
    try:
        with announcing_delay(link):
            link_tasks()
        while session.ending is None:
            data = session.answer_natively(answering, task, link) if answering and is_plain else receive(_SLICE_S)
            is_plain = data is not None and is_native(data) and session.started
            if data is not None and (reply := answer(data)) is not None:
                send(reply)
                idle_s = 0.0
                continue
            watch()
            if data is not None and not session.started and (decode(data) or [0])[0] == PREPARING:
                idle_s = 0.0
            idle_s += _SLICE_S if data is None else 0.001  # a line full of noise must time out too
            limit_s = settings.timeout_s + period_s if session.started else settings.connect_timeout_s
            if idle_s >= limit_s:
                key = "link.timeout_s" if session.started else "link.connect_timeout_s"
                hint = "" if session.started else settings.silence_hint
                raise RunAborted(f"nothing from the plant for {limit_s:g} s ({key}){hint}")
    except (RunAborted, KeyboardInterrupt) as failure:
        send(session.leave(str(failure) or "the flight software was interrupted"))
        raise
    if session.ending:
        raise RunAborted(session.ending)
