"""What the thrusters were told to do to the orbit and the mass."""

from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.records import ThrusterCommand
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from spacemath.compiled import Record, kernel
from spacemath.rotations import rotate
from spacemath.vectors import ZERO, Vec3, add_scaled, clamp, norm, scale

THRUST_UNCERTAINTY = 0.1


class Thruster(Record):
    command: ThrusterCommand
    force_N: Vec3
    flow_kg_s: float


class Thrusters(Record):
    all: Sequence[Thruster]
    mass_kg: float


def build_thrusters(context: BuildContext) -> Thrusters:
    thrusters = [
        Thruster(
            command=context.command(name),
            force_N=scale(sheet.axis, sheet.thrust_N),
            flow_kg_s=sheet.thrust_N / sheet.exhaust_speed_m_s,
        )
        for name, sheet in context.config.all_of(datasheets.Thruster).items()
    ]
    return context.kept("thrusters", Thrusters(all=thrusters, mass_kg=context.config.mass.whole.mass_kg))


@kernel
def account_for_thrust(thrusters: Thrusters, computer: Computer) -> None:
    impulse, estimates = ZERO, computer.estimates
    for thruster in thrusters.all:
        on_time_s = clamp(thruster.command.on_time_s, 0.0, computer.period_s)
        impulse = add_scaled(impulse, thruster.force_N, on_time_s)
        thrusters.mass_kg -= thruster.flow_kg_s * on_time_s
    push = scale(impulse, 1.0 / (thrusters.mass_kg * computer.period_s))
    computer.push_m_s2 = rotate(estimates.attitude, push) if estimates.attitude_valid else ZERO
    computer.push_uncertainty_m_s2 = norm(push) * (THRUST_UNCERTAINTY if estimates.attitude_valid else 3.0)
