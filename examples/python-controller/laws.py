import numpy as np


def bdot(field_rate_T_s, gain=5e4):
    return -gain * field_rate_T_s


def pd(error, rate_error_rad_s, kp, kd):
    """The angle is clipped, which bounds the rate of a large turn."""
    return -kp * np.clip(error[1:], -0.2, 0.2) - kd * rate_error_rad_s
