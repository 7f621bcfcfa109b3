"""A first attitude by TRIAD, carried on by the gyro and drawn towards the field and the Sun (Mahony's filter)."""

import numpy as np
from scipy.spatial.transform import Rotation


def unit(vector):
    return vector / np.linalg.norm(vector)


def triad(first, second):
    across = unit(np.cross(first, second))
    return np.column_stack([first, across, np.cross(first, across)])


class Triad:
    def __init__(self, gain_per_s=0.01):
        self.gain, self.attitude, self.bias, self.t_s = gain_per_s, None, np.zeros(3), 0.0

    def step(self, t_s, samples, estimates):
        span_s, self.t_s = t_s - self.t_s, t_s
        pairs = []  # of a direction as measured in body axes, and as modelled in inertial ones
        if estimates.orbit_valid and estimates.field_valid:
            pairs.append((unit(estimates.field_T), unit(estimates.field_model_T)))
        if estimates.orbit_valid and estimates.sun_valid and not estimates.in_eclipse:
            pairs.append((estimates.sun, estimates.sun_model))
        if self.attitude is None:
            if len(pairs) < 2:
                return None
            measured, modelled = zip(*pairs, strict=True)
            self.attitude = Rotation.from_matrix(triad(*modelled) @ triad(*measured).T)

        to_inertial = self.attitude.as_matrix()
        miss = sum((np.cross(measured, modelled @ to_inertial) for measured, modelled in pairs), np.zeros(3))
        self.bias -= 0.1 * self.gain**2 * miss * span_s
        self.attitude *= Rotation.from_rotvec((estimates.rate_rad_s - self.bias + self.gain * miss) * span_s)
        return {"attitude": self.attitude.as_quat(scalar_first=True), "gyro_bias_rad_s": self.bias}
