"""The [flightsw.navigation] table: how far the filters distrust what the data sheets do not cover."""

import math

from spacemath.settings import NonNegative, Positive, Settings


class NavigationSettings(Settings):
    gyro_bias_uncertainty_rad_s: Positive = 1e-3
    """The σ of a calibrated gyro's bias, and by which a learned one is doubted when the attitude is found again."""
    largest_gyro_bias_rad_s: Positive = math.radians(5.0)
    """How large the gyro's bias may be at the start."""
    gyro_scale_uncertainty: NonNegative = 0.003
    """The σ of its scale error and misalignment. It rises to 1.5% for a gyro whose bias proves to be large."""
    field_uncertainty_T: Positive = 500e-9
    """The σ of a magnetometer's errors that last, beyond its noise and the calibration that is learned in flight. Once
    the field's strength has shown them to be smaller, its readings are given more weight."""
    sun_uncertainty_rad: Positive = math.radians(1.0)
    """The same for a Sun sensor."""
    horizon_uncertainty_rad: Positive = math.radians(0.3)
    """The same for a horizon sensor, from the Earth's flattening and the height of its glow."""
    field_offset_uncertainty_T: NonNegative = 10e-6
    """The σ of a magnetometer's offset at the start, on each axis."""
    acceleration_uncertainty_m_s2: Positive = 1e-4
    """Drag and the other forces that are left out on board."""
    residual_walk_A_m2_rts: NonNegative = 3e-5
    """How fast the residual dipole changes. Raise it to follow an orbit-periodic part."""
