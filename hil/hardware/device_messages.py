"""What the bench and its device process tell each other, over two pipes that only they hold."""

import pickle
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any, NamedTuple


class DeviceSetup(NamedTuple):
    name: str
    model_class: Any
    table: dict[str, Any]  # the model's settings; unlike a plug-in's own classes, these can always be pickled
    wants_quiet_field: bool


class LineSetup(NamedTuple):
    url: str
    axes: tuple[int, ...]
    devices: list[DeviceSetup]


class Setup(NamedTuple):
    """The bench's first message. Durations are by the real clock."""

    lines: list[LineSetup]
    speed: float
    period_s: float
    hold_s: float
    may_be_driven: bool = False  # by an earlier device process


class Job(NamedTuple):
    """One tick's commands. Both times are by time.monotonic(), which processes share."""

    orders: dict[str, list[float]]
    posted: float
    due: float  # the next tick


ALIVE, STOP = "alive", "stop"
DONE = "done"  # the device process has shut every line down. No exit status can say that, since a driver may exit


class Connection(NamedTuple):
    """How the first attempt to start a line's devices went."""

    line: int
    identity: str
    failure: str | None = None


class Measured(NamedTuple):
    line: int
    device: str
    reading: list[float]
    order: list[float]  # that it answers


class Report(NamedTuple):
    """An event."""

    devices: list[str]
    name: str
    message: str


def messages_from(stream: IO[bytes]) -> Iterator[Any]:
    """Until the other process closes the pipe or dies."""
    with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


class Outbox:
    """Sends from a thread of its own, so that a full pipe holds up nothing else."""

    def __init__(self, stream: IO[bytes], undelivered: Callable[[Any], None] = lambda _message: None) -> None:
        self._stream, self._undelivered = stream, undelivered
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.send = self._queue.put
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def close(self, timeout_s: float) -> None:
        self.send(None)
        self._thread.join(timeout_s)

    def _work(self) -> None:
        with suppress(OSError), self._stream:
            while (message := self._queue.get()) is not None:
                try:
                    pickle.dump(message, self._stream)
                    self._stream.flush()
                except OSError:
                    self._undelivered(message)
