"""The device process: it serves the real devices, and outlives the bench for long enough to make them safe.

It uses only pipes, threads and the clock, which every system has.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hil.hardware.coil_interference import CoilInterference
from hil.hardware.device_messages import ALIVE, DONE, STOP, Job, Outbox, Report, Setup, messages_from
from hil.hardware.real_line import RealLine
from spacemath.system import ENDING_SIGNALS

WATCH_EVERY_S, ALIVE_EVERY_S = 0.02, 0.25
LINGER_S = 2.0  # after a stall, for the bench to come back, before the ports are given up


def _print_if_unsafe(message: Any) -> None:
    if isinstance(message, Report) and message.name == "unsafe":
        with suppress(OSError, ValueError):
            print(f"warning: {message.message}", file=sys.stderr, flush=True)


class DeviceServer:
    def __init__(self, setup: Setup, outbox: Outbox) -> None:
        self._setup, self._outbox = setup, outbox
        self._ending = threading.Event()
        self._heard_at: float | None = None  # None until the first tick: the bench may compile for a minute before it
        self._is_stalled = False
        self._status, self._alive_at = 0, 0.0
        interference = CoilInterference()
        self._lines = [RealLine(index, setup, interference, self._send) for index in range(len(setup.lines))]

    def serve(self, inbox: Iterator[Any]) -> int:
        """Returns the exit status."""
        for number in ENDING_SIGNALS:
            signal.signal(number, self._end_on_signal)
        threading.Thread(target=self._listen, args=(inbox,), daemon=True).start()
        for line in self._lines:
            line.start()
        self._watch()
        for line in self._lines:
            line.stop()
        while [line for line in self._lines if not line.has_stopped()]:
            self._show_life()
            time.sleep(WATCH_EVERY_S / 4)
        if not self._needs_rescue():
            self._outbox.send(DONE)
        return self._status

    def _needs_rescue(self) -> bool:
        return any(line.needs_rescue for line in self._lines)

    def _show_life(self) -> None:
        if time.monotonic() > self._alive_at:
            self._alive_at = time.monotonic() + ALIVE_EVERY_S
            self._outbox.send(ALIVE)

    def _send(self, message: Any) -> None:
        if self._is_stalled:  # a suspended bench can tell nobody
            _print_if_unsafe(message)
        self._outbox.send(message)

    def _end_on_signal(self, number: int, _frame: object) -> None:
        self._status = 128 + number  # _watch sees this; setting an Event here could deadlock

    def _listen(self, inbox: Iterator[Any]) -> None:
        for message in inbox:
            if message == STOP:
                break
            if isinstance(message, Job) and time.monotonic() < message.posted + self._setup.hold_s:
                self._heard_at = time.monotonic()
                for line in self._lines:
                    line.post(message)
            elif message == ALIVE and self._heard_at is not None:
                self._heard_at = time.monotonic()
        self._ending.set()

    def _watch(self) -> None:
        hold_s = self._setup.hold_s
        while not (self._ending.wait(WATCH_EVERY_S) or self._status or self._needs_rescue()):
            silent_s = 0.0 if self._heard_at is None else time.monotonic() - self._heard_at
            if silent_s > hold_s + LINGER_S and self._is_stalled:
                return
            was_stalled, self._is_stalled = self._is_stalled, silent_s > hold_s
            for line in self._lines:
                line.check_driver()
                if self._is_stalled and not was_stalled:
                    line.stall()
            self._show_life()


def main() -> None:
    inbox, outbox = messages_from(os.fdopen(os.dup(0), "rb")), Outbox(os.fdopen(os.dup(1), "wb"), _print_if_unsafe)
    os.dup2(2, 1)  # what a driver prints must not get into the pipe
    setup = next(inbox, None)
    status = 0 if setup is None else DeviceServer(setup, outbox).serve(inbox)
    outbox.close(1.0)
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)  # without waiting for a driver that hangs


if __name__ == "__main__":
    main()
