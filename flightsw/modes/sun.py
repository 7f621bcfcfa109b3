"""The Sun mode: one face to the Sun, on Sun sensors and rates alone.

It needs neither attitude nor orbit, but goes by them while it cannot see the Sun. With neither, it searches.
"""

import math
from typing import Self

from flightsw.actuators.allocation import rotors_of
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, spans_space
from flightsw.core.onboard_config import OnboardConfig
from flightsw.core.rigid_body import torque_for
from flightsw.laws.tuning import DAMPING_RATIO, GENTLE_RATE_RAD_S, fastest_frequency
from flightsw.sensing.sun import modelled_sun
from spacemath.compiled import Record, kernel
from spacemath.rotations import from_rotation_vector, rotate_back, shortest_turn, vector_part
from spacemath.settings import Direction, Number, SettingError, Settings
from spacemath.vectors import Z_AXIS, ZERO, Vec3, add_scaled, dot, perpendicular, scale, sub, unit

USUAL_SPIN_RAD_S = math.radians(2.0)
SMOOTHING_S, MEMORY_S = 5.0, 3000.0  # the latter outlasts an eclipse in low orbit
SWEEP_RAD, ARRIVED_RAD = math.radians(120.0), math.radians(20.0)
GOLDEN_ANGLE_RAD = math.pi * (3.0 - math.sqrt(5.0))  # so that no two sweeps go the same way


class SunSettings(Settings):
    axis: Direction = Z_AXIS
    """The body axis to turn to the Sun."""
    spin_rad_s: Number | None = None
    """The spin about it. Coils alone need one, and by default take 2°/s."""

    def completed(self, config: OnboardConfig) -> Self:
        if spans_space(rotors_of(config)):
            return self.changed(spin_rad_s=self.spin_rad_s or 0.0)
        if self.spin_rad_s == 0.0:
            raise SettingError("spin_rad_s", "cannot be zero on coils alone, which steer the momentum of the spin")
        return self.changed(spin_rad_s=self.spin_rad_s or USUAL_SPIN_RAD_S)


class SunPointing(Record):
    axis: Vec3
    spin_rad_s: float
    frequency_rad_s: float  # of the loop on rotors
    sun: Vec3  # smoothed, and carried through eclipse by the rate
    seen_s: float = -math.inf
    sweeps: int  # of its search


def build_sun_pointing(context: BuildContext, settings: SunSettings) -> SunPointing:
    fastest = fastest_frequency(context.config, context.period_s).min() or math.inf
    return SunPointing(**settings.model_dump(), frequency_rad_s=min(fastest, DAMPING_RATIO * GENTLE_RATE_RAD_S))


@kernel
def _search(mode: SunPointing) -> None:
    """Aim a third of a turn away, and on arriving aim so again, in a new direction each time."""
    if mode.sweeps == 0 or dot(mode.sun, mode.axis) > math.cos(ARRIVED_RAD):
        bearing = from_rotation_vector(scale(mode.axis, GOLDEN_ANGLE_RAD * mode.sweeps))
        across = rotate_back(bearing, perpendicular(mode.axis))
        mode.sun = add_scaled(scale(mode.axis, math.cos(SWEEP_RAD)), across, math.sin(SWEEP_RAD))
        mode.sweeps += 1


@kernel
def _follow_sun(mode: SunPointing, computer: Computer) -> None:
    estimates, now = computer.estimates, computer.time_s
    mode.sun = rotate_back(from_rotation_vector(scale(estimates.rate_rad_s, computer.step_s)), mode.sun)
    if estimates.sun_valid or (estimates.attitude_valid and estimates.orbit_valid):
        sun = estimates.sun if estimates.sun_valid else rotate_back(estimates.attitude, modelled_sun(computer))
        weight = min(1.0, (now - mode.seen_s) / SMOOTHING_S)
        mode.sun, mode.seen_s, mode.sweeps = unit(add_scaled(mode.sun, sub(sun, mode.sun), weight)), now, 0
    elif now - mode.seen_s > MEMORY_S:
        _search(mode)


@kernel
def point_at_sun(mode: SunPointing, computer: Computer) -> None:
    """It sets the errors that the coils steer by, and the torque that any rotors give."""
    estimates, reference = computer.estimates, computer.reference
    _follow_sun(mode, computer)
    by_rotors = spans_space(computer.rotors)
    computer.spin_rad_s = mode.spin_rad_s if by_rotors or mode.spin_rad_s != 0.0 else USUAL_SPIN_RAD_S
    reference.rate_rad_s = estimates.reference_rate_rad_s = spin = scale(mode.axis, computer.spin_rad_s)
    estimates.error_valid = computer.wants_torque = estimates.rate_valid
    estimates.attitude_error = shortest_turn(mode.sun, mode.axis)
    estimates.rate_error_rad_s = sub(estimates.rate_rad_s, spin)
    wanted = rotate_back(estimates.attitude_error, spin) if by_rotors else spin
    pace = mode.frequency_rad_s
    acceleration = scale(vector_part(estimates.attitude_error), -2.0 * pace * pace)
    acceleration = add_scaled(acceleration, sub(estimates.rate_rad_s, wanted), -2.0 * DAMPING_RATIO * pace)
    computer.demand.torque_N_m = (
        torque_for(computer.inertia, estimates.rate_rad_s, acceleration) if estimates.rate_valid else ZERO
    )
