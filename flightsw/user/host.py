"""What any of a user's flight code is given besides its inputs: its own telemetry, and ways to warn and to fail."""

import re
from collections.abc import Mapping

import numpy as np

from firmware_interfaces.events import Event
from firmware_interfaces.signals import COMPONENTS, UNWRITTEN, Cell, Signal
from flightsw.core.build_context import BuildContext
from spacemath.compiled import Floats
from spacemath.settings import SettingError

MAX_SIGNALS = 1000


class Host:
    def __init__(self, context: BuildContext, role: str) -> None:
        self._context, self._role = context, role
        self._warned = context.kept(f"{role}'s warnings", set[str]())

    def publish(self, sizes: Mapping[str, int], key: str) -> dict[str, Floats]:
        """Add flightsw.user.NAME for each. `key` is blamed for a bad one."""
        if len(sizes) > MAX_SIGNALS:
            raise SettingError(key, f"logs {len(sizes)} signals, over the limit of {MAX_SIGNALS}")
        logs = {}
        for name, size in sizes.items():
            if not (isinstance(name, str) and re.fullmatch(r"[\w.-]{1,100}", name, re.ASCII) and size in (1, 3, 4)):
                raise SettingError(
                    key, f"logs {name!r:.100}; a name is letters, digits, _ . or -, for 1, 3 or 4 numbers"
                )
            logs[name] = words = np.full(size, UNWRITTEN)
            for at, ending in enumerate([f".{part}" for part in COMPONENTS.get(size, "")] or [""]):
                if (signal := f"{self._context.prefix}flightsw.user.{name}{ending}") in self._context.signals:
                    raise SettingError(key, f"logs {name}, as other code of yours does")
                self._context.signals[signal] = Signal(Cell(words[at:]))
        return logs

    def warn(self, message: str) -> None:
        """Once in a run."""
        if message not in self._warned and len(self._warned) < 20:
            self._warned.add(message)
            self._say("warning", f"The {self._role} {message}")

    def fail(self, message: str) -> None:
        """Make the actuators safe, and halt the run."""
        if not self._context.computer.clock.halted:
            self._say("abort", f"the {self._role} failed: {message}")
            self._context.computer.clock.halted = True

    def _say(self, kind: str, message: str) -> None:
        context = self._context
        whose = context.prefix and f"{context.prefix.rstrip('.')}: "
        context.events.append(Event(context.computer.time_s, "flightsw", kind, whose + message))
