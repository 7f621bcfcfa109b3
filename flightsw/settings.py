"""The [flightsw] table."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from firmware_interfaces.datasheets import (
    Gyro,
    HorizonSensor,
    Magnetometer,
    Magnetorquer,
    Photodiodes,
    StarTracker,
    SunSensor,
)
from flightsw.actuators.allocation import AllocationSettings, rotors_of
from flightsw.core.computer import Mode, spans_space
from flightsw.core.onboard_config import OnboardConfig
from flightsw.fdir.settings import FdirSettings
from flightsw.guidance.slew import SlewSettings
from flightsw.laws import DetumbleLaw, PointingLaw, bdot, pd, proportional
from flightsw.laws.base import Law, TorqueLaw
from flightsw.laws.custom import Custom
from flightsw.laws.precession import PrecessionSettings
from flightsw.laws.tuning import tuned
from flightsw.missions.formation.settings import FormationSettings
from flightsw.missions.tour.settings import TourSettings
from flightsw.modes.handover import HandoverSettings
from flightsw.modes.manager import SwitchingSettings
from flightsw.modes.sun import SunSettings
from flightsw.modes.timeline import ModeName, TimedCommand
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing.coil_cycle import default_quiet_window
from flightsw.user.settings import ControllerSettings, EstimatorSettings
from spacemath.settings import NonNegative, Positive, SettingError, Settings, errors_under
from spacemath.targets import AnyTarget, FrameTarget, TargetSettings
from spacemath.vectors import Z_AXIS, scale

DEFAULT_PERIOD_S = 0.25
MAX_COMMANDS = 10_000


def sees_sun(config: OnboardConfig) -> bool:
    return config.has(SunSensor) or config.has(Photodiodes)


class FlightSettings(Settings):
    period_s: Annotated[Positive, Field(ge=1e-4, le=10.0)] = DEFAULT_PERIOD_S
    """The period of the whole loop."""
    mode: ModeName = "idle"
    """The mode at the start. "custom" is your own controller."""
    quiet_window_s: NonNegative | None = None
    """The coils rest this long before each magnetometer sample that is used. By default it is 7 coil time constants,
    and 50 ms more if both are real. 0 turns it off."""
    detumble: DetumbleLaw | None = None
    """A table with the detumbling law."""
    pointing: PointingLaw | None = None
    """A table with the pointing law. With it, pointing starts once the craft is calm."""
    target: AnyTarget | None = None
    """A table that says where to point."""
    sun: SunSettings | None = None
    """A table for the Sun mode. With it, the craft turns to the Sun whenever it is calm but cannot point."""
    precession: PrecessionSettings | None = None
    """A table of the coils' gains for a spinning craft or a momentum bias."""
    slews: SlewSettings | None = None
    """A table that shapes the slews."""
    switching: SwitchingSettings | None = None
    """A table of the mode manager's limits."""
    allocation: AllocationSettings | None = None
    """A table that shares the torque among the actuators."""
    navigation: NavigationSettings | None = None
    """A table of what the filters allow for."""
    fdir: FdirSettings | None = None
    """A table of the thresholds of fault detection."""
    tour: TourSettings | None = None
    """A table for a servicing tour."""
    formation: FormationSettings | None = None
    """A table for a formation on drag and lift."""
    handover: HandoverSettings | None = None
    """A table for the hand-over to passive stabilisation."""
    controller: ControllerSettings | None = None
    """A table that names your own controller."""
    estimator: EstimatorSettings | None = None
    """A table that names your own attitude estimator, in place of the MEKF."""
    commands: list[TimedCommand] | None = Field(default=None, max_length=MAX_COMMANDS)
    """A list of timed commands."""
    assumes: dict[str, Any] | None = None
    """Keys of `orbit`, `spacecraft`, `environment` and `devices` as flight software believes them, where that is not
    the truth. `false` hides a key from it."""

    @model_validator(mode="after")
    def _tables_fit_the_modes(self) -> Self:
        self.commands = self.commands or None
        modes = self.modes()
        self.only_with("mode", Mode.DETUMBLE in modes, "detumble")
        self.only_with("mode", Mode.SUN in modes, "sun")
        self.only_with("mode", bool(modes & {Mode.POINTING, Mode.SUN}), "switching", "precession")
        self.only_with("mode", Mode.POINTING in modes, "pointing", "tour", "formation", "handover")
        self.only_with("tour", self.tour is None, "formation")
        self.only_with("mode", self.is_guided, "slews")
        self.only_with("mode", self.demands_torque, "allocation")
        if self.controller and not self.custom_modes():
            cause = f"has no effect with mode = {self.mode!r}; set mode = 'custom', or give a law = 'custom'"
            raise SettingError("controller", cause, "mode")
        self.only_with("mode", self.is_guided or Mode.SUN in modes, "estimator")
        self.only_with("mode", Mode.OPEN_LOOP in modes or not any(c.device for c in self.commands or []), "commands")
        if self.custom_modes():
            self.need("in custom mode" if Mode.CUSTOM in modes else "for a custom law", "controller")
        return self

    @property
    def points_unasked(self) -> bool:
        """Whether the mode manager may start pointing with no command."""
        commanded = any(command.mode == "pointing" for command in self.commands or [])
        has_tables = bool(self.pointing or self.target or self.tour or self.formation or self.handover)
        has_tables |= bool(self.switching) and not self.sun
        return self.mode == "pointing" or (self.mode == "detumble" and has_tables and not commanded)

    @property
    def is_managed(self) -> bool:
        return self.points_unasked or self.mode == "sun" or (self.mode == "detumble" and self.sun is not None)

    @property
    def is_guided(self) -> bool:
        return bool(self.modes() & {Mode.POINTING, Mode.CUSTOM}) or isinstance(self.detumble, Custom)

    @property
    def navigates(self) -> bool:
        """C code that names none of their estimates does not pay for the filters."""
        is_needed = self.modes() & {Mode.POINTING, Mode.SUN} or self.estimator
        return bool(self.navigation and (is_needed or not self.controller or self.controller.navigation is not False))

    def finds_attitude(self, config: OnboardConfig) -> bool:
        has_field = config.has(Magnetometer) and config.world.magnetic_field != "none"
        return config.has(StarTracker) or config.has(HorizonSensor) or has_field or self.estimator is not None

    def custom_modes(self) -> set[Mode]:
        """Those in which the user's controller flies."""
        laws = {Mode.DETUMBLE: self.detumble, Mode.POINTING: self.pointing}
        return {mode for mode in self.modes() if mode == Mode.CUSTOM or isinstance(laws.get(mode), Custom)}

    @property
    def demands_torque(self) -> bool:
        return self.is_guided or Mode.SUN in self.modes() or isinstance(self.detumble, TorqueLaw)

    def modes(self) -> set[Mode]:
        """Every mode that this scenario can reach."""
        modes = {Mode[name.upper()] for name in (self.mode, *(each.mode for each in self.commands or [])) if name}
        modes |= {Mode.POINTING} if self.points_unasked else set()
        modes |= {Mode.SUN} if self.sun and (self.is_managed or Mode.POINTING in modes) else set()
        return modes | {Mode.DETUMBLE} if modes & {Mode.POINTING, Mode.SUN} else modes

    def targets(self) -> list[tuple[float, TargetSettings]]:
        timed = [(command.at_s, command.target) for command in self.commands or [] if command.target]
        return [(0.0, self.target or FrameTarget()), *sorted(timed, key=lambda entry: entry[0])]

    def completed(self, config: OnboardConfig) -> Self:
        """These settings, with every default that depends on craft and orbit worked out."""
        done, has_coils = self.changed(), config.has(Magnetometer, Magnetorquer)
        if self.quiet_window_s is not None and not has_coils:
            raise SettingError("quiet_window_s", "has no effect without both a magnetometer and a magnetorquer")
        if has_coils and self.quiet_window_s is None:
            done.quiet_window_s = default_quiet_window(config)
        if self.controller:
            with errors_under("controller."):
                done.controller = self.controller.completed()
        if Mode.POINTING in self.modes():
            if not self.finds_attitude(config):
                raise SettingError(
                    "mode", "pointing needs a star tracker, a horizon sensor, or a magnetometer in a field"
                )
            done.pointing = self._with_gains("pointing", self.pointing or pd.Pd(), config)
            done.switching = self.switching or SwitchingSettings()
        if Mode.SUN in self.modes():
            if not (sees_sun(config) and (has_coils or spans_space(rotors_of(config)))):
                raise SettingError("mode", "the Sun mode needs photodiodes or a Sun sensor, and coils or rotors")
            with errors_under("sun."):
                done.sun = (self.sun or SunSettings()).completed(config)
            done.switching, done.navigation = (
                self.switching or SwitchingSettings(),
                self.navigation or NavigationSettings(),
            )
        spins = [
            scale(each.axis or Z_AXIS, each.spin_rad_s)
            for each in (done.sun, *(each for _, each in self.targets()))
            if each and each.spin_rad_s
        ]
        if done.switching and has_coils and (spins or done.sun or any(rotors_of(config).bias_N_m_s)):
            done.precession = (self.precession or PrecessionSettings()).completed(config, spins)
        elif self.precession:
            raise SettingError(
                "precession", "has no effect without coils, and a spin or a wheel's nominal speed", "target"
            )
        for table, mission in (("tour", self.tour), ("formation", self.formation)):
            if mission:
                with errors_under(f"{table}."):
                    mission.check(config)
        if Mode.DETUMBLE in self.modes():
            by_rotors = not has_coils and spans_space(rotors_of(config))
            default = proportional.Proportional() if by_rotors else bdot.Bdot()
            done.detumble = self._with_gains("detumble", self.detumble or default, config)
        if self.is_guided:
            done.slews, done.navigation = self.slews or SlewSettings(), self.navigation or NavigationSettings()
        if done.demands_torque:
            with errors_under("allocation."):
                done.allocation = (self.allocation or AllocationSettings()).completed(config)
        return done

    def _with_gains(self, table: str, law: Law, config: OnboardConfig) -> Any:
        has_coils = config.has(Magnetometer, Magnetorquer)
        if isinstance(law, Custom):
            return law
        if not isinstance(law, TorqueLaw):
            if not has_coils:
                raise SettingError("mode", "detumbling needs a magnetometer and a magnetorquer under [devices]")
            return law.with_gains(config)
        if not (has_coils or spans_space(rotors_of(config))):
            raise SettingError("mode", f"{table} needs rotors about three axes, or a magnetometer and a magnetorquer")
        if not (config.has(Gyro) or (self.finds_attitude(config) and self.is_guided)):
            raise SettingError(f"{table}.law", f"{law.law} needs a gyro under [devices]")
        with errors_under(f"{table}."):
            return tuned(law, config, self.targets()[0][1].build(), self.period_s)
