"""What a wheel draws: P = P_idle + P_full·(τ/τ_max)² + τ·Ω/η. Braking gives nothing back."""

from firmware_interfaces.records import WheelCommand
from firmware_interfaces.signals import Cell
from plant.craft import Craft
from spacemath.compiled import Record, kernel
from spacemath.vectors import clamp


class WheelPower(Record):
    order: WheelCommand
    speed: Cell
    max_torque_N_m: float
    idle_power_W: float
    full_power_W: float
    efficiency: float
    last_speed_rad_s: float
    power_W: float  # averaged over the last period
    energy_J: float


@kernel
def draw_power(wheel: WheelPower, craft: Craft) -> None:
    torque = clamp(wheel.order.torque_N_m, -wheel.max_torque_N_m, wheel.max_torque_N_m)
    speed, wheel.last_speed_rad_s = 0.5 * (wheel.last_speed_rad_s + wheel.speed.value), wheel.speed.value
    heat = wheel.idle_power_W + wheel.full_power_W * (torque / wheel.max_torque_N_m) ** 2
    energy = (heat + max(0.0, torque * speed) / wheel.efficiency) * craft.step_s
    wheel.power_W = (0.0 if craft.step_opens_tick else wheel.power_W) + energy / craft.period_s
    wheel.energy_J += energy
