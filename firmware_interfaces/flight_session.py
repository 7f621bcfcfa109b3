"""The flight software's end of the protocol: it answers each tick once, and repeats the answer if asked again."""

from collections.abc import Callable
from typing import Any, Protocol

import msgpack
import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import Event, RunAborted
from firmware_interfaces.links import Link
from firmware_interfaces.links.settings import LinkSettings
from firmware_interfaces.messages import BYE, COMMANDS, HELLO, SAMPLES, WELCOME, decode, disagreement
from firmware_interfaces.signals import Signal
from spacemath.compiled import Floats

_SLICE_S = 0.1


class Controls(Protocol):
    """Flight software, as the protocol sees it."""

    bus: Bus
    identity: dict[str, Any]
    signals: dict[str, Signal]
    telemetry: Floats
    events: list[Event]

    def step(self, tick: int, restart: bool) -> None: ...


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


def serve(link: Link, software: Controls, settings: LinkSettings, watch: Callable[[], None], period_s: float) -> None:
    """Answer the plant until it says goodbye. Any other end raises RunAborted, as may `watch`."""
    session = FlightSession(software)
    receive, send, answer = link.receive, link.send, session.answer
    idle_s = 0.0
    try:
        while session.ending is None:
            data = receive(_SLICE_S)
            if data is not None and (reply := answer(data)) is not None:
                send(reply)
                idle_s = 0.0
                continue
            watch()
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
