"""The bench's hold on the device process, which it starts outside its own process group."""

import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from firmware_interfaces.events import RunAborted
from hil.hardware.device_messages import ALIVE, STOP, Connection, Job, Measured, Outbox, Report, Setup, messages_from
from spacemath.system import child_options

LONGEST_SHUTDOWN_S = 120.0  # beyond any that the process allows itself
LONGEST_WAIT_COUNTED_S = 0.25  # of each gap between checks, so that a pause of the bench is not blamed on the process


class DeviceProcess:
    def __init__(self, setup: Setup, actuators: list[str], timeout_s: float, tell: Callable[[Report], None]) -> None:
        """`actuators` names those that may be driven, and `timeout_s` is how long the process may be silent."""
        self._setup, self._actuators, self._timeout_s, self._tell = setup, actuators, timeout_s, tell
        self.measured: dict[tuple[int, str], Measured] = {}  # by line and device
        self._connections: queue.SimpleQueue[Connection | None] = queue.SimpleQueue()
        self._failure: str | None = None
        self._is_serving = self._is_closing = False
        self._checked_at = time.monotonic()
        self._launch(setup)

    def connections(self) -> Iterator[Connection]:
        """Each line's, as its devices answer. Raises RunAborted."""
        for _ in self._setup.lines:
            if (connection := self._connections.get()) is None:
                raise RunAborted(self._failure or "the device process ended before it had started the devices")
            yield connection
        self._is_serving = True

    def post(self, job: Job) -> None:
        self._outbox.send(job)

    def keep_alive(self) -> None:
        """Between the ticks of a long period, say that the bench has not stalled."""
        self._outbox.send(ALIVE)

    def check(self) -> None:
        """Raises RunAborted if the process has failed. If it only left during a stall, another takes over."""
        now, is_listening = time.monotonic(), self._listener.is_alive()
        if self._failure:
            raise RunAborted(self._failure)
        if not is_listening:
            self._launch(self._setup._replace(may_be_driven=bool(self._actuators)))
        if self._silent_s is not None:
            self._silent_s += min(now - self._checked_at, LONGEST_WAIT_COUNTED_S)
            if self._silent_s > self._timeout_s:
                self._failure = f"the device process was silent for {self._timeout_s:g} s (link.timeout_s)"
                self._process.kill()
        self._checked_at = now

    def close(self) -> None:
        """Return once the actuators are safe, or known not to be. Ctrl-C does not cut that short."""
        self._is_closing, deadline = True, time.monotonic() + LONGEST_SHUTDOWN_S
        while (listener := self._listener).is_alive() or listener is not self._listener:
            with suppress(KeyboardInterrupt):
                self._outbox.send(STOP)
                time.sleep(0.01)
                if time.monotonic() > deadline:
                    self._process.kill()

    def _launch(self, setup: Setup, only_to_make_safe: bool = False) -> None:
        self._silent_s: float | None = None  # None until it has started
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hil.hardware.device_server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},  # where the bench found its drivers
            **child_options(is_detached=True),
        )
        assert process.stdin is not None
        self._outbox = Outbox(process.stdin)
        self._outbox.send(setup)
        if only_to_make_safe:
            self._outbox.send(STOP)
        listener = threading.Thread(target=self._listen, args=(process, self._outbox, only_to_make_safe), daemon=True)
        listener.start()
        self._listener = listener

    def _listen(self, process: "subprocess.Popen[bytes]", outbox: Outbox, was_last_resort: bool) -> None:
        assert process.stdout is not None
        for message in messages_from(process.stdout):
            self._silent_s = 0.0
            if isinstance(message, Measured):
                self.measured[message.line, message.device] = message
            elif isinstance(message, Report):
                self._take_report(message)
            elif isinstance(message, Connection):
                self._take_connection(message)
        self._silent_s, self.measured = None, {}
        outbox.close(0.0)
        if status := process.wait():
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            self._failure = self._failure or f"the device process {how}"
            if was_last_resort:
                cause = f"could not be made safe: the device process {how}. Switch it off by hand"
                self._tell(Report(self._actuators, "unsafe", f"{' and '.join(self._actuators)} {cause}"))
            elif self._is_serving and self._actuators:
                self._launch(self._setup._replace(may_be_driven=True), only_to_make_safe=True)
        self._connections.put(None)

    def _take_report(self, report: Report) -> None:
        if report.name == "abort":
            self._failure = self._failure or report.message
        else:
            self._tell(report)

    def _take_connection(self, connection: Connection) -> None:
        names = [device.name for device in self._setup.lines[connection.line].devices]
        if not self._is_serving:
            self._connections.put(connection)
        elif not (self._is_closing or self._failure):
            news = f"lost: {connection.failure}" if connection.failure else f"back: {connection.identity}"
            self._tell(
                Report(names, "lost" if connection.failure else "reconnected", f"{' and '.join(names)} is {news}")
            )
