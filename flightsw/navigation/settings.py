"""The [flightsw.navigation] table: how far the filters distrust what the data sheets do not cover."""

import math

from spacemath.settings import NonNegative, Positive, Settings


class NavigationSettings(Settings):
    gyro_bias_uncertainty_rad_s: Positive = 1e-3
    gyro_scale_uncertainty: NonNegative = 0.003
    field_uncertainty_T: Positive = 500e-9
    sun_uncertainty_rad: Positive = math.radians(1.0)
    acceleration_uncertainty_m_s2: Positive = 1e-4
    residual_walk_A_m2_rts: NonNegative = 3e-5
