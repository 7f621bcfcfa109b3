"""Ctrl-C and SIGTERM, taken between ticks so that nothing is left half done."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from firmware_interfaces.events import RunAborted
from spacemath.system import ENDING_SIGNALS


@contextmanager
def deferred_interrupts() -> Iterator[Callable[[], None]]:
    """Yields a check that raises RunAborted once a signal has come. A second signal raises KeyboardInterrupt at once."""
    received: list[str] = []

    def note(number: int, _frame: object) -> None:
        received.append(signal.Signals(number).name)
        if len(received) == 2:
            raise KeyboardInterrupt

    def check() -> None:
        if received:
            raise RunAborted(f"interrupted by {received[0]}")

    is_under_nohup = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    wanted = [number for number in ENDING_SIGNALS if not (is_under_nohup and number.name == "SIGHUP")]
    in_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, note) for number in wanted if in_main_thread}
    try:
        yield check
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
