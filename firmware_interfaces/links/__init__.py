"""Ways to carry whole messages between plant and flight software."""

from typing import Protocol


class Link(Protocol):
    """A link may lose, repeat or delay a message. The sessions at its ends put that right."""

    def send(self, message: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes | None: ...

    def close(self) -> None: ...
