"""The [flightsw] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from firmware_interfaces.datasheets import Magnetometer, Magnetorquer
from flightsw.coil_cycle import default_quiet_window
from flightsw.computer import Mode
from flightsw.custom import ControllerSettings
from flightsw.laws import DetumbleLaw, bdot
from flightsw.timeline import TimedCommand
from flightsw.workshop import Briefing
from spacemath.settings import NonNegative, Positive, SettingError, Settings
from spacemath.targets import FrameTarget, TargetSettings

DEFAULT_PERIOD_S = 0.25
MAX_COMMANDS = 10_000


class FlightSettings(Settings):
    period_s: Annotated[Positive, Field(ge=1e-4, le=10.0)] = DEFAULT_PERIOD_S
    mode: Literal["idle", "open_loop", "detumble", "custom"] = "idle"
    quiet_window_s: NonNegative | None = None
    detumble: DetumbleLaw | None = None
    controller: ControllerSettings | None = None
    commands: list[TimedCommand] | None = Field(default=None, max_length=MAX_COMMANDS)
    assumes: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _tables_fit_the_modes(self) -> Self:
        self.commands = self.commands or None
        self.only_with("mode", Mode.DETUMBLE in self.modes(), "detumble")
        self.only_with("mode", Mode.CUSTOM in self.modes(), "controller")
        self.only_with("mode", Mode.OPEN_LOOP in self.modes(), "commands")
        if Mode.CUSTOM in self.modes():
            self.need("in custom mode", "controller")
        return self

    def modes(self) -> set[Mode]:
        """Every mode that this scenario can reach."""
        return {Mode[self.mode.upper()]}

    def targets(self) -> list[tuple[float, TargetSettings]]:
        return [(0.0, FrameTarget())]

    def completed(self, briefing: Briefing) -> Self:
        """These settings, with every default that depends on craft and orbit worked out."""
        done = self.changed()
        has_both = briefing.has(Magnetometer, Magnetorquer)
        if self.quiet_window_s is not None and not has_both:
            raise SettingError("quiet_window_s", "has no effect without both a magnetometer and a magnetorquer")
        if has_both and self.quiet_window_s is None:
            done.quiet_window_s = default_quiet_window(briefing)
        if Mode.DETUMBLE in self.modes():
            if not has_both:
                raise SettingError("mode", "detumbling needs a magnetometer and a magnetorquer under [devices]")
            done.detumble = (self.detumble or bdot.Bdot()).with_gains(briefing)
        return done
