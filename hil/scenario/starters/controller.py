"""A B-dot law to start from."""

from typing import Any


class Bdot:
    signals = ["field_strength_T"]

    def __init__(self, gain_N_m_s: float) -> None:
        self.gain = gain_N_m_s

    def step(self, t_s: float, samples: Any, estimates: Any) -> dict[str, Any] | None:
        if not estimates.field_rate_valid:
            return None
        squared = estimates.field_T @ estimates.field_T
        dipole = -self.gain * estimates.field_rate_T_s / squared
        return {"dipole_A_m2": dipole, "log": {"field_strength_T": squared**0.5}}
