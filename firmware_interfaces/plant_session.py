"""The plant's end of the protocol: it asks, and asks again until it is answered."""

import re
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgpack
import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import Event, FlightSoftwareFailed, RunAborted
from firmware_interfaces.links import Link
from firmware_interfaces.links.settings import LinkSettings
from firmware_interfaces.links.unswitched import UnswitchedLink, without_switches
from firmware_interfaces.messages import (
    BYE,
    COMMANDS,
    HELLO,
    PREPARING,
    SAMPLES,
    WELCOME,
    Message,
    decode,
    disagreement,
)
from firmware_interfaces.ports import PortError
from firmware_interfaces.signals import Signal, laid_out

MAX_TELEMETRY_SIGNALS = 4096
_TELEMETRY_NAME = re.compile(r"([A-Za-z][\w-]*\.)?flightsw\.[\w.-]{1,200}")

LAST_WORDS_S = 0.3


class PlantSession:
    def __init__(
        self, link: Link, bus: Bus, settings: LinkSettings, events: list[Event], watch: Callable[[], None]
    ) -> None:
        """`watch` is called while waiting, and raises RunAborted if there is no point in going on."""
        self.link = link
        self.retries = 0
        self.retry_s = settings.retry_s
        self.last_asked = self.last_answered = -1
        self.can_restart = self._is_peer_preparing = False
        self._request, self._nudged = b"", 0.0
        self._bus, self._settings, self._events, self._watch = bus, settings, events, watch
        self._pack = msgpack.Packer().pack
        self._samples = bus.sample_words.data
        self._commands = bus.command_words.view(np.uint8).data
        self.telemetry, self._telemetry = np.zeros(0), memoryview(bytearray())

    def greet(self, own: dict[str, Any]) -> dict[str, Signal]:
        """Shake hands, and return the telemetry that the flight software will send."""
        peer = self._ask(self._pack([HELLO, 0, own]), WELCOME, 0, self._settings.connect_timeout_s)[2]
        self.retries, self.can_restart = 0, peer.get("restarts") is True
        if own["devices"] != peer.get("devices") == without_switches(own["devices"]):
            self.link, own = UnswitchedLink(self.link, self._bus), own | {"devices": peer["devices"]}
            news = "the flight software knows of no power switch, so every outlet stays on"
            self._events.append(Event(0.0, "bench", "warning", news))
        if problem := disagreement(own, peer):
            raise RunAborted(problem)
        names, labels = peer.get("telemetry", []), peer.get("labels", {})
        if not (_is_text_list(names) and isinstance(labels, dict) and all(map(_is_text_list, labels.values()))):
            raise RunAborted("the flight software's WELCOME does not name its telemetry as the protocol asks")
        counts = Counter(names)
        if stray := [name for name in names if not _TELEMETRY_NAME.fullmatch(name) or counts[name] > 1]:
            raise RunAborted(
                f"the flight software's telemetry names should be distinct dotted words after flightsw., unlike {stray[0]!r:.80}"
            )
        words = np.zeros(len(names))
        self.telemetry, self._telemetry = words, words.view(np.uint8).data
        return laid_out(words, {name: labels.get(name, ()) for name in names})

    def exchange(self, tick: int, restart: bool = False) -> None:
        """Send the bus's samples and wait, within the time-out, for the commands that answer them."""
        self._request = self._pack([SAMPLES, tick, self._samples, True] if restart else [SAMPLES, tick, self._samples])
        self._accept(self._ask(self._request, COMMANDS, tick, self._settings.timeout_s))

    def note_request(self, sent: bytes | None) -> None:
        """The last one that machine code has sent, which may have to be repeated."""
        self._request = sent or self._request

    def finish_exchange(self, tick: int, arrived: bytes | None) -> None:
        """For a tick that machine code has sent. It got this message, or none, in place of a plain answer."""
        reply = None if arrived is None else self._await(COMMANDS, tick, self.retry_s, arrived)
        if reply is None:
            self._watch()
            self.retries += 1
        self._accept(reply or self._ask(self._request, COMMANDS, tick, self._settings.timeout_s, self.retry_s))

    def keep_alive(self) -> None:
        """While a fault holds the samples back, repeat an old tick so that the other side does not time out."""
        if self._request and time.monotonic() > self._nudged + self.retry_s:
            self._nudged = time.monotonic()
            self.listen()
            self.link.send(self._request)

    def exchange_by(self, tick: int, restart: bool, deadline: float) -> bool:
        """The same in real time. An answer that comes after `deadline`, by time.monotonic(), commands nothing."""
        self._request, self.last_asked = self._pack([SAMPLES, tick, self._samples] + [True] * restart), tick
        while True:
            self.link.send(self._request)
            reply = self._await(COMMANDS, tick, max(0.0, min(self.retry_s, deadline - time.monotonic())))
            if time.monotonic() > deadline:
                if reply is not None:
                    self._overtaken(reply)
                return False
            if reply is not None:
                self.last_answered = tick
                self._accept(reply)
                return True
            self._watch()
            self.retries += 1

    def listen(self) -> None:
        """Take in any late answers, without waiting."""
        self._await(COMMANDS, -1, 0.0)

    def say_goodbye(self, reason: str) -> None:
        """An empty reason is the normal end."""
        with suppress(PortError):
            for _ in range(3):  # nothing acknowledges it
                self.link.send(self._pack([BYE, 0, reason]))

    def _ask(self, request: bytes, kind: int, sequence: int, timeout_s: float, waited_s: float = 0.0) -> Message:
        # Waits are counted, not clocked, so that a pause of this process is not blamed on the other.
        while True:
            self._is_peer_preparing = False
            self.link.send(request)
            if (reply := self._await(kind, sequence, self.retry_s)) is not None:
                return reply
            self._watch()
            self.retries += 1
            waited_s = 0.0 if self._is_peer_preparing and kind == WELCOME else waited_s + self.retry_s
            if waited_s >= timeout_s:
                if kind != WELCOME:  # code that was stopped just in time may still be saying where it was
                    self._await(kind, -1, LAST_WORDS_S)
                key = "link.connect_timeout_s" if kind == WELCOME else "link.timeout_s"
                hint = self._settings.silence_hint if kind == WELCOME else ""
                raise FlightSoftwareFailed(f"no answer from the flight software within {timeout_s:g} s ({key}){hint}")

    def _await(self, kind: int, sequence: int, wait_s: float, arrived: bytes | None = None) -> Message | None:
        deadline = time.monotonic() + wait_s
        while (data := arrived or self.link.receive(wait_s)) is not None:
            message, arrived = decode(data), None
            if message is not None:
                if message[0] == kind and message[1] == sequence:
                    return message
                if message[0] == BYE and kind != WELCOME:
                    raise FlightSoftwareFailed(message[2] or "the flight software stopped")
                if message[0] == COMMANDS:
                    self._overtaken(message)
                self._is_peer_preparing |= message[0] == PREPARING
            wait_s = deadline - time.monotonic()
            if wait_s <= 0.0:
                break
        return None

    def _overtaken(self, message: Message) -> None:
        """An answer to an earlier tick: a repeat in lockstep, but in real time its events may be new."""
        if self.last_answered < message[1] <= self.last_asked:
            self.last_answered = message[1]
            self._take_events(message[3] if len(message) > 3 else [])

    def _accept(self, message: Message) -> None:
        body, split = message[2], len(self._commands)
        if len(body) != split + len(self._telemetry):
            raise RunAborted(
                f"the flight software sent {len(body)} bytes of commands, not {split + len(self._telemetry)}"
            )
        self._commands[:] = body[:split]
        self._telemetry[:] = body[split:]
        if len(message) > 3:
            self._take_events(message[3])

    def _take_events(self, events: Any) -> None:
        try:
            for time_s, name, text, device in events:
                self._events.append(Event(float(time_s), "flightsw", str(name), str(text), device and str(device)))
        except (TypeError, ValueError):
            raise RunAborted("the flight software sent events that are not [time, name, message, device]") from None


def _is_text_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) <= MAX_TELEMETRY_SIGNALS and all(isinstance(v, str) for v in value)
