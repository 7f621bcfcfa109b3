from pathlib import Path

import laws
import numpy as np


class Controller:
    signals = ["error_deg"]

    def __init__(self):
        self.kp, self.kd = np.loadtxt(Path(__file__).parent / "gains.csv", delimiter=",", skiprows=1).T

    def step(self, t_s, samples, estimates):
        if estimates.mode.name == "DETUMBLE":
            return {"dipole_A_m2": laws.bdot(estimates.field_rate_T_s)}
        error = estimates.attitude_error
        return {
            "torque_N_m": laws.pd(error, estimates.rate_error_rad_s, self.kp, self.kd),
            "log": {"error_deg": np.degrees(2 * np.arccos(min(1.0, error[0])))},
        }
