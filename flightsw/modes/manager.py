"""The mode manager: the most capable mode that is safe, of pointing, the Sun mode and detumbling."""

import math
from enum import IntEnum
from typing import Any, Self

from pydantic import model_validator

from firmware_interfaces.events import Notice, announce
from flightsw.actuators.allocation import spans_space
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, Mode
from spacemath.compiled import Record, kernel
from spacemath.settings import NonNegative, Positive, SettingError, Settings
from spacemath.vectors import Vec3, add, matvec, norm, trace


class SwitchingSettings(Settings):
    point_below_rad_s: Positive = math.radians(0.5)
    """Pointing starts once the rate is this low, with attitude and orbit known."""
    point_after_s: NonNegative = 30.0
    """How long that must last."""
    detumble_above_rad_s: Positive = math.radians(3.0)
    """Detumbling starts once the rate error is this high, or the rate, the attitude or an axis of the rotors is
    lost."""
    detumble_after_s: NonNegative = 10.0
    """How long that must last."""

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if self.detumble_above_rad_s <= self.point_below_rad_s:
            raise SettingError("detumble_above_rad_s", "must be above the rate at which pointing starts")
        return self


class Obstacle(IntEnum):
    NONE = 0
    NO_RATE = 1
    NO_ORBIT = 2
    NO_ATTITUDE = 3
    NO_AUTHORITY = 4
    TOO_FAST = 5
    NOT_ASKED = 6


_REASONS = {
    Obstacle.NONE: "the rate is low and the attitude is known",
    Obstacle.NO_RATE: "no healthy sensor gives the rate",
    Obstacle.NO_ORBIT: "the orbit is not known",
    Obstacle.NO_ATTITUDE: "the attitude is not known",
    Obstacle.NO_AUTHORITY: "the healthy rotors do not reach every axis",
    Obstacle.TOO_FAST: "the rate is too far from the reference",
    Obstacle.NOT_ASKED: "the rate is low",
}


class ModeManager(Record):
    automatic: bool  # off while a timed command holds another mode
    may_point: bool
    has_sun_mode: bool
    has_coils: bool
    needs_rotors: bool
    resting_spin: Vec3  # that detumbling leads to
    point_below_rad_s: float
    point_after_s: float
    detumble_above_rad_s: float
    detumble_after_s: float
    has_known: bool  # its attitude and orbit, at any time
    content_s: float  # when the present mode was last the right one
    changed: Notice


def build_mode_manager(context: BuildContext, settings: SwitchingSettings, **abilities: Any) -> ModeManager:
    computer = context.computer
    return ModeManager(
        needs_rotors=spans_space(computer.rotors),
        changed=context.notice("mode", lambda why: f"{computer.mode.name.lower()}: {_REASONS[Obstacle(int(why))]}"),
        **abilities,
        **settings.model_dump(),
    )


@kernel
def _is_too_fast(manager: ModeManager, computer: Computer) -> bool:
    """A craft that is yet to reach the spin asked of it is not too fast."""
    estimates = computer.estimates
    if computer.mode == Mode.DETUMBLE:
        return norm(estimates.rate_rad_s) > manager.point_below_rad_s + norm(manager.resting_spin)
    allowed = manager.detumble_above_rad_s + abs(computer.spin_rad_s) + norm(manager.resting_spin)
    return norm(estimates.rate_error_rad_s) > allowed


@kernel
def _can_turn(manager: ModeManager, computer: Computer) -> bool:
    """To the Sun. Short of an axis, rotors that fight the momentum of a runaway wheel only spin the craft up."""
    estimates = computer.estimates
    if not estimates.rate_valid:
        return False
    if spans_space(computer.rotors) or not manager.needs_rotors:
        return manager.has_coils or spans_space(computer.rotors)
    momentum = add(matvec(computer.inertia, estimates.rate_rad_s), estimates.stored_momentum_N_m_s)
    most = 0.5 * trace(computer.inertia) * (manager.detumble_above_rad_s + abs(computer.spin_rad_s))
    return manager.has_coils and norm(momentum) < most


@kernel
def _obstacle(manager: ModeManager, computer: Computer) -> Obstacle:
    """To pointing."""
    estimates = computer.estimates
    if not estimates.rate_valid:
        return Obstacle.NO_RATE
    if not manager.may_point:
        return Obstacle.TOO_FAST if _is_too_fast(manager, computer) else Obstacle.NOT_ASKED
    if not estimates.orbit_valid:
        return Obstacle.NO_ORBIT
    if not estimates.attitude_valid:
        return Obstacle.NO_ATTITUDE
    if manager.needs_rotors and not spans_space(computer.rotors):
        return Obstacle.NO_AUTHORITY
    return Obstacle.TOO_FAST if _is_too_fast(manager, computer) else Obstacle.NONE


@kernel
def manage_modes(manager: ModeManager, computer: Computer) -> None:
    estimates, obstacle, best = computer.estimates, _obstacle(manager, computer), Mode.DETUMBLE
    if obstacle == Obstacle.NONE:
        best = Mode.POINTING
    elif manager.has_sun_mode and _can_turn(manager, computer) and not _is_too_fast(manager, computer):
        best = Mode.SUN
    manager.has_known |= estimates.attitude_valid and estimates.orbit_valid
    # A pointing law without an attitude damps the rate, which is a safe way to wait for the first one.
    waiting = computer.mode == Mode.POINTING and not manager.has_known and best == Mode.DETUMBLE
    waiting &= obstacle in (Obstacle.NO_ORBIT, Obstacle.NO_ATTITUDE)
    waiting |= computer.step_s > 1.5 * computer.period_s + 1.0  # nothing is known of the time that was missed
    is_fall = best == Mode.DETUMBLE or computer.mode == Mode.POINTING
    if not manager.automatic or computer.mode == best or waiting:
        manager.content_s = computer.time_s
    elif computer.time_s - manager.content_s > (manager.detumble_after_s if is_fall else manager.point_after_s):
        computer.mode, manager.content_s = best, computer.time_s
        announce(manager.changed, computer.time_s, float(obstacle.value))
