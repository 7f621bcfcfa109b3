"""Both sides in one process, with the far side answering as each message is sent."""

from collections import deque
from collections.abc import Callable


class InprocLink:
    def __init__(self, answer: Callable[[bytes], bytes | None]) -> None:
        self._answer = answer
        self._replies: deque[bytes] = deque()

    def send(self, message: bytes) -> None:
        if (reply := self._answer(message)) is not None:
            self._replies.append(reply)

    def receive(self, timeout_s: float) -> bytes | None:
        return self._replies.popleft() if self._replies else None

    def close(self) -> None:
        self._replies.clear()
