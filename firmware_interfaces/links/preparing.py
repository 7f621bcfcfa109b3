"""A first compilation may take minutes, which the other side must not take for silence."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgpack

from firmware_interfaces.links import Link
from firmware_interfaces.messages import PREPARING
from firmware_interfaces.ports import PortError

EVERY_S = 0.25


@contextmanager
def announcing_delay(link: Link) -> Iterator[None]:
    """Sends PREPARING for as long as the block takes. The block must leave the link alone."""
    done = threading.Event()

    def announce() -> None:
        with suppress(PortError):  # the session meets that in its turn
            while not done.wait(EVERY_S):
                link.receive(0.0)  # which admits a caller that has keys. A greeting that it drops is repeated
                link.send(msgpack.packb([PREPARING, 0, "compiling"]))

    thread = threading.Thread(target=announce, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
