"""The coils' part in a demanded torque: what no rotor can give, unloading, and cancelling the residual dipole."""

from typing import Annotated, Literal, Self

from pydantic import Field

from firmware_interfaces.datasheets import CmgCluster, Magnetometer, Magnetorquer
from flightsw.actuators.cmgs import cmgs_of, rate_cmgs
from flightsw.actuators.coils import Coils, drive_coils
from flightsw.actuators.wheels import clear_pattern, rate_wheels, wheels_of
from flightsw.core.computer import Computer, Rotors, spans_space
from flightsw.core.onboard_config import OnboardConfig
from spacemath.compiled import Record, kernel
from spacemath.settings import Flag, Fraction, NonNegative, SettingError, Settings
from spacemath.vectors import (
    IDENTITY,
    ZERO,
    Vec3,
    add,
    add_outer,
    add_scaled,
    cross,
    dot,
    inverse,
    mat_add_scaled,
    matmul,
    matvec,
    scale,
    sub,
    trace,
)

WHEEL_CLEARANCE = 0.1
UNLOADING_WEIGHT = 0.02  # beside the torque that only the coils can give


class AllocationSettings(Settings):
    unloading_per_s: NonNegative | None = None
    """The share of stored momentum that the coils remove each second, 2n(1 + sin i) by default. 0 turns it off."""
    wheel_clearance: Annotated[Fraction, Field(le=0.5)] | None = None
    """Wheels that can cancel each other are held up to this share of their top speed, 0.1 by default, so that none
    dwells at zero speed and sticks. 0 turns it off."""
    cancel_residual: Flag | None = None
    """Whether the coils cancel the estimated residual dipole, as they do by default."""
    steering: Literal["explicit", "robust"] | None = None
    """For CMGs, the explicit law of two scissored pairs, which is the default where it can be, or a singularity-robust
    inverse with null motion."""

    def completed(self, config: OnboardConfig) -> Self:
        has_coils = config.has(Magnetometer, Magnetorquer)
        has_rotors = any(sheet.stores_momentum for sheet in config.devices.values())
        if self.steering and not config.has(CmgCluster):
            raise SettingError("steering", "has no effect without a cmg_cluster")
        if self.steering == "explicit" and not cmgs_of(config).explicit:
            raise SettingError("steering", "the explicit law is for one cluster of two scissored pairs")
        if self.cancel_residual is not None and not has_coils:
            raise SettingError("cancel_residual", "has no effect without both a magnetometer and a magnetorquer")
        if self.unloading_per_s is not None and not (has_coils and has_rotors):
            raise SettingError("unloading_per_s", "has no effect without rotors, a magnetometer and a magnetorquer")
        done = self.changed(cancel_residual=self.cancel_residual is not False) if has_coils else self.changed()
        if clear_pattern(wheels_of(config).all).any():
            done.wheel_clearance = WHEEL_CLEARANCE if self.wheel_clearance is None else self.wheel_clearance
        elif self.wheel_clearance is not None:
            raise SettingError("wheel_clearance", "needs a spare wheel, and a top speed but no nominal one for each")
        if has_coils and has_rotors and self.unloading_per_s is None:
            done.unloading_per_s = config.coil_rate_per_s
        return done


class CoilShare(Record):
    coils: Coils
    unloading_per_s: float
    cancels_residual: bool


def rotors_of(config: OnboardConfig) -> Rotors:
    rotors = Rotors()
    if config.has(CmgCluster):
        rate_cmgs(cmgs_of(config), rotors)
    else:
        rate_wheels(wheels_of(config), rotors)
    return rotors


@kernel
def _coil_torque(share: CoilShare, computer: Computer) -> Vec3:
    """The torque across the field that best gives the rotors' blind part of the demand, and otherwise unloads them."""
    field, blind, demand = computer.estimates.corrected_field_T, computer.rotors.blind, computer.demand.torque_N_m
    unloading = scale(sub(computer.estimates.stored_momentum_N_m_s, computer.rotors.bias_N_m_s), -share.unloading_per_s)
    if trace(blind) < 0.5:
        return unloading
    if trace(blind) > 2.5:
        return demand
    demand = add(demand, cross(computer.estimates.rate_rad_s, computer.estimates.stored_momentum_N_m_s))
    across = add_outer(IDENTITY, scale(field, -1.0 / dot(field, field)), field)
    normal = mat_add_scaled(matmul(across, matmul(blind, across)), IDENTITY, UNLOADING_WEIGHT)
    return matvec(inverse(normal), matvec(across, add_scaled(matvec(blind, demand), unloading, UNLOADING_WEIGHT)))


@kernel
def drive_with_torque(share: CoilShare, computer: Computer, torque: Vec3) -> None:
    """m = B × τ / |B|² − m_residual, raised to make up for the time that the coils rest."""
    estimates, demand = computer.estimates, computer.demand
    field = estimates.corrected_field_T
    residual = add(estimates.residual_dipole_A_m2, computer.magnet_A_m2) if share.cancels_residual else ZERO
    informed = computer.wants_torque and estimates.field_valid and dot(field, field) > 0.0
    if informed:
        dipole = sub(scale(cross(field, torque), 1.0 / dot(field, field)), residual)
        demand.dipole_A_m2 = add_scaled(demand.dipole_A_m2, dipole, 1.0 / share.coils.cycle.duty)
    drive_coils(share.coils, computer)
    if informed:
        computer.magnetic_torque_N_m = cross(add(computer.coil_dipole_A_m2, residual), field)
        computer.saturated &= not spans_space(computer.rotors)  # unloading at full strength is no loss of control


@kernel
def share_with_coils(share: CoilShare, computer: Computer) -> None:
    has_field = computer.estimates.corrected_field_T != ZERO
    drive_with_torque(share, computer, _coil_torque(share, computer) if has_field else ZERO)
