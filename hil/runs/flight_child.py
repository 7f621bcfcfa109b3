"""The flight software as a child of `hil run`. This imports little, so that both processes can start up side by side."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from spacemath.system import child_options


class FlightChild:
    """It imports what it needs at once, and then waits on its standard input to be told its scenario."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-m", "hil", "flightsw", "-", "--parent", str(os.getpid())]
        # Ctrl-C is the plant's to handle.
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, **child_options(is_detached=False))
        self._is_flying = False

    def fly(self, scenario: Path) -> None:
        assert self.process.stdin
        self._is_flying = True
        with suppress(OSError), self.process.stdin as pipe:  # a child that has died is reported while we wait for it
            pipe.write(os.fsencode(scenario))

    def close(self) -> None:
        assert self.process.stdin
        self.process.stdin.close()
        try:
            self.process.wait(1.0 if self._is_flying else 0.0)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def await_scenario() -> str:
    """The child's side. It is empty if the plant needs no flight software after all."""
    return os.fsdecode(sys.stdin.buffer.read())
