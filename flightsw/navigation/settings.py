"""The [flightsw.navigation] table: how far the filters distrust what the data sheets do not cover."""

import math

from spacemath.settings import NonNegative, Positive, Settings


class NavigationSettings(Settings):
    gyro_bias_uncertainty_rad_s: Positive = 1e-3
    """The σ of the gyro's bias at the start."""
    gyro_scale_uncertainty: NonNegative = 0.003
    """The σ of its scale error and misalignment."""
    field_uncertainty_T: Positive = 500e-9
    """The σ of a magnetometer's errors that last, beyond its noise. Raise it for an uncalibrated one."""
    sun_uncertainty_rad: Positive = math.radians(1.0)
    """The same for a Sun sensor."""
    acceleration_uncertainty_m_s2: Positive = 1e-4
    """Drag and the other forces that are left out on board."""
    residual_walk_A_m2_rts: NonNegative = 3e-5
    """How fast the residual dipole changes. Raise it to follow an orbit-periodic part."""
