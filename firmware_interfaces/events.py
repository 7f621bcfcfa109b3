"""Things worth telling the user, and the way compiled code tells them."""

from collections.abc import Callable
from typing import NamedTuple

from firmware_interfaces.signals import Cell
from spacemath.compiled import Callback, Record, Task, kernel, run


class Event(NamedTuple):
    t_s: float
    source: str
    name: str
    message: str
    device: str | None = None


class Events(list[Event]):
    """Machine code can tell that one has been added."""

    def __init__(self) -> None:
        self.added = Cell()

    def append(self, event: Event) -> None:
        self.added.value = 1.0
        super().append(event)


class RunAborted(Exception):
    """The run cannot go on. The message gives the cause in the user's terms."""


class FlightSoftwareFailed(RunAborted):
    """It crashed, left or fell silent."""


class Notice(Record):
    """One kind of event, ready for a kernel to announce."""

    time_s: float
    value: float
    post: Task


def notice(
    events: list[Event], source: str, name: str, describe: Callable[[float], str], device: str | None = None
) -> Notice:
    made = Notice()
    made.post = Callback(lambda: events.append(Event(made.time_s, source, name, describe(made.value), device)))
    return made


@kernel
def announce(what: Notice, time_s: float, value: float) -> None:
    what.time_s, what.value = time_s, value
    run(what.post, what)
