"""B-dot as Basilisk's `pybdot` case has it: differenced and clipped in Python, from the raw samples."""

import numpy as np


class Bdot:
    def __init__(self):
        self.previous = None

    def step(self, t_s, samples, estimates):
        field, previous = samples.mag.field_T, self.previous
        self.previous = field
        if previous is None:
            return None
        return {"dipole_A_m2": np.clip(-5e4 * (field - previous) / 0.25, -0.2, 0.2)}
