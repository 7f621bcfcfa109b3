"""Control moment gyros: what their gimbals hold, and the rates that give a torque. Momentum is in units of the largest rotor's."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.signals import Cell
from flightsw.actuators.scissored import LARGEST, scissored_angles
from flightsw.actuators.wheels import momentum_rate
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, Rotors
from flightsw.core.device_state import Device, Part, is_usable
from flightsw.core.onboard_config import OnboardConfig
from spacemath.compiled import Record, kernel
from spacemath.relative import wrapped
from spacemath.vectors import (
    IDENTITY,
    ZERO,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    add,
    add_outer,
    add_scaled,
    determinant,
    dot,
    inverse,
    mat_add_scaled,
    matvec,
    norm,
    scale,
    sub,
    vecmat,
)

# Wie's generalised singularity-robust inverse: damping that grows near a singularity, with a dither to leave it.
DAMPING, DAMPING_FADES, DITHER, DITHER_RAD_S = 0.03, 12.0, 0.3, 0.5
NULL_MOTION_PER_S = 0.1
ON_THE_LAW_RAD = 0.15


class Gimbal(Record):
    at_zero: Vec3
    at_quarter: Vec3
    max_rate_rad_s: float
    encoder: Cell
    command: Cell
    device: Device  # its cluster
    part: Part
    usable: bool = True
    angle_rad: float
    measured_s: float = -math.inf
    momentum: Vec3
    lever: Vec3  # ∂h/∂β, its column of A
    null_rate: float  # its rate in the null motion


class Cmgs(Record):
    gimbals: Sequence[Gimbal]
    unit_N_m_s: float
    reach: float  # the momentum that guidance may use
    explicit: bool
    mounting: Mat3
    momentum: Vec3
    gram: Mat3  # AAᵀ
    singularity: float  # det AAᵀ
    torque_error_N_m: float


def cmgs_of(config: OnboardConfig) -> Cmgs:
    """All the clusters as one, not yet wired to anything."""
    sheets = list(config.all_of(datasheets.CmgCluster).values())
    unit = max((sheet.momentum_N_m_s for sheet in sheets), default=1.0)
    gimbals = [
        Gimbal(
            at_zero=scale(at_zero, sheet.momentum_N_m_s / unit),
            at_quarter=scale(at_quarter, sheet.momentum_N_m_s / unit),
            max_rate_rad_s=sheet.max_rate_rad_s or 1.0,
        )
        for sheet in sheets
        for at_zero, at_quarter in sheet.rotors()
    ]
    is_scissored = [sheet.layout for sheet in sheets] == ["scissored"]
    reach = 1.5 if is_scissored else 0.3 * sum(norm(gimbal.at_zero) for gimbal in gimbals)
    return Cmgs(
        gimbals=gimbals,
        unit_N_m_s=unit,
        reach=reach,
        explicit=is_scissored,
        mounting=sheets[0].to_body if sheets else IDENTITY,
    )


def build_cmgs(context: BuildContext) -> Cmgs:
    cmgs = cmgs_of(context.config)
    gimbals = iter(cmgs.gimbals)
    for name, sheet in context.config.all_of(datasheets.CmgCluster).items():
        for index, gimbal in zip(range(len(sheet.rotors())), gimbals, strict=False):
            gimbal.encoder = Cell(context.sample(name).memory[2 + index :])
            gimbal.command = Cell(context.command(name).memory[index:])
            gimbal.device = context.devices[name]
    return cmgs


@kernel
def rate_cmgs(cmgs: Cmgs, rotors: Rotors) -> None:
    usable, slowest = 0, math.inf
    for gimbal in cmgs.gimbals:
        if gimbal.usable:
            usable, slowest = usable + 1, min(slowest, gimbal.max_rate_rad_s)
    spans, whole = usable >= 3, usable == len(cmgs.gimbals)
    rotors.blind = ZERO_MATRIX if spans else IDENTITY
    rotors.torque_N_m = cmgs.unit_N_m_s * slowest if spans else 0.0
    rotors.momentum_N_m_s = cmgs.unit_N_m_s * cmgs.reach * (1.0 if whole else 0.5 if spans else 0.0)


@kernel
def _read_encoder(gimbal: Gimbal, computer: Computer) -> None:
    gimbal.angle_rad += gimbal.command.value * computer.period_s
    device = gimbal.device
    if device.fresh:
        if device.sample.time_s - gimbal.measured_s >= device.oldest_s:
            computer.rotors.regained_s = computer.time_s
        gimbal.angle_rad, gimbal.measured_s = gimbal.encoder.value, device.sample.time_s


@kernel
def sense_cmgs(cmgs: Cmgs, computer: Computer) -> None:
    momentum, gram = ZERO, ZERO_MATRIX
    for gimbal in cmgs.gimbals:
        _read_encoder(gimbal, computer)
        if gimbal.usable != is_usable(gimbal.part, gimbal.device):
            gimbal.usable = not gimbal.usable
            rate_cmgs(cmgs, computer.rotors)
        cosine, sine = math.cos(gimbal.angle_rad), math.sin(gimbal.angle_rad)
        gimbal.momentum = add_scaled(scale(gimbal.at_zero, cosine), gimbal.at_quarter, sine)
        gimbal.lever = add_scaled(scale(gimbal.at_quarter, cosine), gimbal.at_zero, -sine) if gimbal.usable else ZERO
        momentum, gram = add(momentum, gimbal.momentum), add_outer(gram, gimbal.lever, gimbal.lever)
    cmgs.momentum, cmgs.gram, cmgs.singularity = momentum, gram, determinant(gram)
    estimates = computer.estimates
    estimates.stored_momentum_N_m_s = add_scaled(estimates.stored_momentum_N_m_s, momentum, cmgs.unit_N_m_s)


@kernel
def _steer_explicitly(cmgs: Cmgs, wanted: Vec3, computer: Computer) -> bool:
    """To the angles that hold the next tick's momentum. False if the gimbals are too far from the law's, with the way there in `null_rate`."""
    target = vecmat(add_scaled(cmgs.momentum, wanted, computer.period_s), cmgs.mounting)
    if norm(target) > LARGEST:
        target, computer.saturated = scale(target, LARGEST / norm(target)), True
    angles, is_near = scissored_angles(target), True
    for index in range(4):
        gimbal = cmgs.gimbals[index]
        gap = wrapped(angles[index] - gimbal.angle_rad)
        gimbal.command.value, gimbal.null_rate = gap / computer.period_s, NULL_MOTION_PER_S * gap
        is_near &= gimbal.usable and abs(gap) < ON_THE_LAW_RAD
    return is_near


@kernel
def _steer_robustly(cmgs: Cmgs, wanted: Vec3, time_s: float) -> None:
    """β̇ = Aᵀ(AAᵀ + λE)⁻¹·ḣ, plus the part of a climb in det AAᵀ (or of the way to the explicit law) that gives no torque."""
    damping, phase = DAMPING * math.exp(-DAMPING_FADES * cmgs.singularity), DITHER_RAD_S * time_s
    a, b = DITHER * math.sin(phase), DITHER * math.cos(phase)
    spread = inverse(mat_add_scaled(cmgs.gram, ((1.0, -a, b), (-a, 1.0, a), (b, a, 1.0)), damping))
    stirred = ZERO
    for gimbal in cmgs.gimbals:
        if not (cmgs.explicit and cmgs.singularity > 0.3):
            gimbal.null_rate = (
                -2.0 * NULL_MOTION_PER_S * cmgs.singularity * dot(gimbal.lever, matvec(spread, gimbal.momentum))
            )
        stirred = add_scaled(stirred, gimbal.lever, gimbal.null_rate)
    multiplier = matvec(spread, sub(wanted, stirred))
    for gimbal in cmgs.gimbals:
        gimbal.command.value = dot(gimbal.lever, multiplier) + gimbal.null_rate if gimbal.usable else 0.0


@kernel
def limit_cmgs(cmgs: Cmgs, computer: Computer) -> None:
    """All slowed together, which keeps the direction of the torque."""
    excess = 1.0
    for gimbal in cmgs.gimbals:
        excess = max(excess, abs(gimbal.command.value) / gimbal.max_rate_rad_s)
    if excess > 1.0:
        computer.saturated = True
        for gimbal in cmgs.gimbals:
            gimbal.command.value /= excess


@kernel
def steer_cmgs(cmgs: Cmgs, computer: Computer) -> None:
    cmgs.torque_error_N_m = 0.0
    if not computer.wants_torque:
        return
    wanted = scale(momentum_rate(computer), 1.0 / cmgs.unit_N_m_s)
    if not (cmgs.explicit and _steer_explicitly(cmgs, wanted, computer)):
        _steer_robustly(cmgs, wanted, computer.time_s)
    limit_cmgs(cmgs, computer)
    for gimbal in cmgs.gimbals:
        rate = gimbal.command.value
        wanted = add_scaled(wanted, add_scaled(gimbal.lever, gimbal.momentum, -0.5 * rate * computer.period_s), -rate)
    cmgs.torque_error_N_m = norm(wanted) * cmgs.unit_N_m_s
