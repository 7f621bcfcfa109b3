"""What a user's own disturbance or device sees of the plant, and what it may do to it."""

from collections.abc import Callable, Mapping
from typing import Any

from firmware_interfaces.user_code.classes import PythonSettings, UserClass
from firmware_interfaces.user_code.failures import describe
from firmware_interfaces.user_code.values import as_table, read_only_view, write_fields
from plant.craft import Craft
from spacemath.compiled import Record
from spacemath.vectors import Vec3


class Push(Record):
    """In body axes, held until it is next worked out."""

    force_N: Vec3
    torque_N_m: Vec3
    dipole_A_m2: Vec3

    def take(self, returned: Any) -> None:
        self.memory[:] = 0.0
        write_fields(self, as_table(returned, "loads"), self.layout)


class UserModel:
    def __init__(self, settings: PythonSettings, craft: Craft, fail: Callable[[str], None], *methods: str) -> None:
        """`fail` ends the run with its message."""
        self._class, self._craft, self._fail = UserClass(settings, *methods), craft, fail
        self._truth = read_only_view(craft.truth, (craft, ["to_sun", "sunlit", "density_kg_m3"]))
        self._instance: Any = None
        craft.needs_sun = True

    def has(self, method: str) -> bool:
        return hasattr(self._class.kind, method)

    def call(self, name: str, take: Callable[[Mapping[str, Any] | None], None], *more: object) -> None:
        def tick() -> None:
            if self._instance is None:
                self._instance = self._class.create()
            take(getattr(self._instance, name)(self._craft.time_s, self._truth, *more))

        try:
            self._class.call(tick)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            self._fail(describe(error, self._class.path, getattr(self._instance, name, None)))
