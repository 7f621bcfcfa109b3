"""The bench's hold on the device process, which it starts outside its own process group."""

import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from firmware_interfaces.events import RunAborted
from hil.hardware.device_messages import (
    ALIVE,
    DONE,
    STOP,
    Connection,
    Job,
    LineSetup,
    Measured,
    Outbox,
    Report,
    Setup,
    messages_from,
)
from spacemath.system import child_options

LONGEST_START_S = 30.0  # to import its drivers, on a slow computer
WATCH_EVERY_S = 0.05
LONGEST_WAIT_COUNTED_S = 0.25  # of each gap between checks, so that a pause of the bench is not blamed on the process


class _Child:
    """One device process. It is killed if it falls silent, whatever the bench is doing or waiting for."""

    def __init__(self, setup: Setup, timeout_s: float, take: Callable[[Any], None]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hil.hardware.device_server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},  # where the bench found its drivers
            **child_options(is_detached=True),
        )
        assert self._process.stdin is not None
        self._outbox = Outbox(self._process.stdin)
        self.send = self._outbox.send
        self.send(setup)
        self._timeout_s, self._take = timeout_s, take
        self._allowed_s, self._silent_s = max(timeout_s, LONGEST_START_S), 0.0
        self._is_done = False
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        for message in messages_from(self._process.stdout):
            self._allowed_s, self._silent_s = self._timeout_s, 0.0
            self._is_done |= message == DONE
            self._take(message)

    def watch(self) -> str | None:
        """Wait for its end. Returns what went wrong, unless it shut its devices down and said so."""
        failure = None
        while self._process.poll() is None:
            began = time.monotonic()
            time.sleep(WATCH_EVERY_S / 5 if self._is_done else WATCH_EVERY_S)
            self._silent_s += min(time.monotonic() - began, LONGEST_WAIT_COUNTED_S)
            if self._silent_s > self._allowed_s and not failure:
                key = " (link.timeout_s)" * (self._allowed_s == self._timeout_s)
                failure = f"the device process was silent for {self._allowed_s:g} s{key}"
                self._process.kill()
        self._listener.join(self._timeout_s)  # a driver's own child may keep the pipe open
        self._outbox.close(0.0)
        status = self._process.returncode
        if failure or (self._is_done and not status):
            return failure
        return (
            f"the device process {f'was killed by signal {-status}' if status < 0 else f'ended with status {status}'}"
        )


class DeviceProcess:
    def __init__(self, setup: Setup, actuators: list[str], timeout_s: float, tell: Callable[[Report], None]) -> None:
        """`actuators` names those that may be driven, and `timeout_s` is how long the process may be silent."""
        self._setup, self._actuators, self._timeout_s, self._tell = setup, actuators, timeout_s, tell
        self.measured: dict[tuple[int, str], Measured] = {}  # by line and device
        self.failure: str | None = None
        self._connections: queue.SimpleQueue[Connection | None] = queue.SimpleQueue()
        self._is_serving = self._is_closing = False
        self._launch(setup)

    def connections(self) -> Iterator[Connection]:
        """Each line's, as its devices answer. Raises RunAborted."""
        for _ in self._setup.lines:
            if (connection := self._connections.get()) is None:
                raise RunAborted(self.failure or "the device process ended before it had started the devices")
            yield connection
        self._is_serving = True

    def post(self, job: Job) -> None:
        self._child.send(job)

    def keep_alive(self) -> None:
        """Between the ticks of a long period, say that the bench has not stalled."""
        self._child.send(ALIVE)

    def check(self) -> None:
        """Raises RunAborted if the process has failed. If it only left during a stall, another takes over."""
        has_ended = self._ended.is_set()
        if self.failure:
            raise RunAborted(self.failure)
        if has_ended:
            self._launch(self._setup._replace(may_be_driven=bool(self._actuators)))

    def close(self) -> None:
        """Return once the actuators are safe, or known not to be. Ctrl-C does not cut that short."""
        self._is_closing = True
        while not self._ended.is_set():
            with suppress(KeyboardInterrupt):
                self._child.send(STOP)
                self._ended.wait(WATCH_EVERY_S)

    def _launch(self, setup: Setup) -> None:
        self._child, self._ended = _Child(setup, self._timeout_s, self._take), threading.Event()
        threading.Thread(target=self._supervise, daemon=True).start()

    def _supervise(self) -> None:
        try:
            failure, self.measured = self._child.watch(), {}
            self.failure = self.failure or failure
            if failure and self._is_serving:
                rescues = [threading.Thread(target=self._rescue, args=(line,)) for line in self._actuator_lines()]
                for rescue in rescues:
                    rescue.start()
                for rescue in rescues:
                    rescue.join()
        finally:
            self._connections.put(None)
            self._ended.set()

    def _actuator_lines(self) -> Iterator[LineSetup]:
        """Without their sensors, since the driver of one may be what failed."""
        for line in self._setup.lines:
            if devices := [device for device in line.devices if device.name in self._actuators]:
                yield line._replace(devices=devices)

    def _rescue(self, line: LineSetup) -> None:
        """Make one port's actuators safe from a process of their own, which no other port's driver can bring down."""

        names, unsafe = [device.name for device in line.devices], set[str]()

        def take(message: Any) -> None:
            if isinstance(message, Report) and message.name == "unsafe":
                unsafe.update(message.devices)
                self._tell(message)

        try:
            child = _Child(self._setup._replace(lines=[line], may_be_driven=True), self._timeout_s, take)
            child.send(STOP)
            failure = child.watch()
        except OSError as error:
            failure = f"no process could be started ({error.strerror})"
        if failure:
            news = f"{' and '.join(names)} could not be made safe: {failure}. Switch it off by hand"
            self._tell(Report(names, "unsafe", news))
        elif safe := [name for name in names if name not in unsafe]:
            self._tell(Report(safe, "made_safe", f"{' and '.join(safe)} was made safe by a new process"))

    def _take(self, message: Any) -> None:
        if isinstance(message, Measured):
            self.measured[message.line, message.device] = message
        elif isinstance(message, Report):
            self._take_report(message)
        elif isinstance(message, Connection):
            self._take_connection(message)

    def _take_report(self, report: Report) -> None:
        if report.name == "abort":
            self.failure = self.failure or report.message
        else:
            self._tell(report)

    def _take_connection(self, connection: Connection) -> None:
        names = [device.name for device in self._setup.lines[connection.line].devices]
        if not self._is_serving:
            self._connections.put(connection)
        elif not (self._is_closing or self.failure):
            news = f"lost: {connection.failure}" if connection.failure else f"back: {connection.identity}"
            self._tell(
                Report(names, "lost" if connection.failure else "reconnected", f"{' and '.join(names)} is {news}")
            )
