"""Hand-over to passive stabilisation: once the craft is inside its limits, the actuators are switched off for good."""

import math

from firmware_interfaces.events import Notice, announce
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, Mode
from flightsw.modes.manager import ModeManager
from spacemath.compiled import Record, kernel
from spacemath.rotations import to_rotation_vector
from spacemath.settings import NonNegative, Positive, Settings
from spacemath.vectors import Vec3, add_scaled, norm, sub

SMOOTHING_S = 30.0  # the limits lie far under a gyro's noise


class HandoverSettings(Settings):
    angle_rad: Positive
    """The largest angle from the target at which the actuators may be switched off."""
    rate_rad_s: Positive
    """Likewise the largest rate error."""
    after_s: NonNegative = 120.0
    """How long both must hold."""


class Handover(Record):
    angle_rad: float
    rate_rad_s: float
    after_s: float
    manager: ModeManager
    rate_error: Vec3
    outside_s: float
    done: Notice


def build_handover(context: BuildContext, settings: HandoverSettings, manager: ModeManager) -> Handover:
    done = context.notice("mode", lambda angle: f"idle: inside the hand-over limits, at {math.degrees(angle):.2g}°")
    return Handover(manager=manager, done=done, **settings.model_dump())


@kernel
def hand_over(handover: Handover, computer: Computer) -> None:
    estimates = computer.estimates
    handover.rate_error = add_scaled(
        handover.rate_error, sub(estimates.rate_error_rad_s, handover.rate_error), computer.period_s / SMOOTHING_S
    )
    angle = norm(to_rotation_vector(estimates.attitude_error))
    is_inside = (
        angle + norm(estimates.attitude_sigma_rad) < handover.angle_rad
        and norm(handover.rate_error) < handover.rate_rad_s
    )
    if not (estimates.error_valid and is_inside) or computer.time_s - computer.reference.since_s < SMOOTHING_S:
        handover.outside_s = computer.time_s
    elif computer.time_s - handover.outside_s > handover.after_s:
        computer.mode, handover.manager.automatic = Mode.IDLE, False
        announce(handover.done, computer.time_s, angle)
