"""The mode manager: from detumbling to pointing once the craft is calm, and back whenever pointing is unsafe."""

import math
from enum import IntEnum
from typing import Self

from pydantic import model_validator

from firmware_interfaces.events import Notice, announce
from flightsw.actuators.allocation import spans_space
from flightsw.build_context import BuildContext
from flightsw.computer import Computer, Mode
from spacemath.compiled import Record, kernel
from spacemath.settings import NonNegative, Positive, SettingError, Settings
from spacemath.vectors import norm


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


_CHANGES = {
    Obstacle.NONE: "pointing: the rate is low and the attitude is known",
    Obstacle.NO_RATE: "detumble: no healthy sensor gives the rate",
    Obstacle.NO_ORBIT: "detumble: the orbit is not known",
    Obstacle.NO_ATTITUDE: "detumble: the attitude is not known",
    Obstacle.NO_AUTHORITY: "detumble: the healthy rotors do not reach every axis",
    Obstacle.TOO_FAST: "detumble: the rate is too far from the reference",
}


class ModeManager(Record):
    automatic: bool  # off while a timed command holds another mode
    needs_rotors: bool
    point_below_rad_s: float
    point_after_s: float
    detumble_above_rad_s: float
    detumble_after_s: float
    has_known: bool  # its attitude and orbit, at any time
    content_s: float  # when the present mode was last the right one
    changed: Notice


def build_mode_manager(context: BuildContext, settings: SwitchingSettings, automatic: bool) -> ModeManager:
    return ModeManager(
        automatic=automatic,
        needs_rotors=spans_space(context.computer.rotors),
        changed=context.notice("mode", lambda obstacle: _CHANGES[Obstacle(int(obstacle))]),
        **settings.model_dump(),
    )


@kernel
def _obstacle(manager: ModeManager, computer: Computer) -> Obstacle:
    estimates = computer.estimates
    if not estimates.rate_valid:
        return Obstacle.NO_RATE
    if not estimates.orbit_valid:
        return Obstacle.NO_ORBIT
    if not estimates.attitude_valid:
        return Obstacle.NO_ATTITUDE
    if manager.needs_rotors and not spans_space(computer.rotors):
        return Obstacle.NO_AUTHORITY
    if computer.mode == Mode.POINTING:
        return Obstacle.TOO_FAST if norm(estimates.rate_error_rad_s) > manager.detumble_above_rad_s else Obstacle.NONE
    return Obstacle.TOO_FAST if norm(estimates.rate_rad_s) > manager.point_below_rad_s else Obstacle.NONE


@kernel
def manage_modes(manager: ModeManager, computer: Computer) -> None:
    obstacle, pointing = _obstacle(manager, computer), computer.mode == Mode.POINTING
    manager.has_known |= computer.estimates.attitude_valid and computer.estimates.orbit_valid
    # A pointing law without an attitude damps the rate, which is a safe way to wait for the first one.
    waiting = pointing and not manager.has_known and obstacle in (Obstacle.NO_ORBIT, Obstacle.NO_ATTITUDE)
    waiting |= computer.step_s > 1.5 * computer.period_s + 1.0  # nothing is known of the time that was missed
    if not manager.automatic or pointing == (obstacle == Obstacle.NONE) or waiting:
        manager.content_s = computer.time_s
    elif computer.time_s - manager.content_s > (manager.detumble_after_s if pointing else manager.point_after_s):
        computer.mode, manager.content_s = Mode.DETUMBLE if pointing else Mode.POINTING, computer.time_s
        announce(manager.changed, computer.time_s, float(obstacle.value))
