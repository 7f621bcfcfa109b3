"""The mode manager: it takes the most capable mode whose needs are met."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, Self

from pydantic import model_validator

from firmware_interfaces.events import Notice, announce
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, Mode, spans_space
from spacemath.compiled import Record, kernel
from spacemath.settings import NonNegative, Positive, SettingError, Settings
from spacemath.vectors import Vec3, add, add_scaled, matvec, norm, trace


class Need(IntEnum):
    """The first that pointing lacks is the reason that an event gives."""

    RATE = 0
    TRUST = 1
    ORBIT = 2
    ATTITUDE = 3
    EVERY_AXIS = 4
    CALM = 5
    POINTING_ASKED = 6
    SUN_ASKED = 7
    ABLE_TO_TURN = 8
    SPINNING_AS_ASKED = 9


# From the most capable mode to the safest.
NEEDS = {
    Mode.POINTING: (Need.RATE, Need.TRUST, Need.ORBIT, Need.ATTITUDE, Need.EVERY_AXIS, Need.CALM, Need.POINTING_ASKED),
    Mode.SUN: (Need.RATE, Need.TRUST, Need.CALM, Need.SUN_ASKED, Need.ABLE_TO_TURN),
    Mode.IDLE: (Need.RATE, Need.TRUST, Need.POINTING_ASKED, Need.SPINNING_AS_ASKED),  # a spin holds its axis by itself
    Mode.DETUMBLE: (),
}
_LACKS = {
    Need.RATE: "no healthy sensor gives the rate",
    Need.TRUST: "a device is wrong, and it is not known which",
    Need.ORBIT: "the orbit is not known",
    Need.ATTITUDE: "the attitude is not known",
    Need.EVERY_AXIS: "the healthy rotors do not reach every axis",
    Need.CALM: "the rate is too far from the reference",
}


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


class Option(Record):
    mode: Mode
    needs: int  # a bit for each


class ModeManager(Record):
    options: Sequence[Option]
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

    def news(lacking: float) -> str:
        lacks = [need for need in Need if int(lacking) >> need & 1]
        if Need.POINTING_ASKED in lacks:
            lacks = [need for need in lacks if need in NEEDS[Mode.SUN]]
        met = "the rate is low" + " and the attitude is known" * (computer.mode == Mode.POINTING)
        return f"{computer.mode.name.lower()}: {next((_LACKS[need] for need in lacks if need in _LACKS), met)}"

    return ModeManager(
        options=[Option(mode=mode, needs=sum(1 << need for need in needs)) for mode, needs in NEEDS.items()],
        needs_rotors=spans_space(computer.rotors),
        changed=context.notice("mode", news),
        **abilities,
        **settings.model_dump(),
    )


@kernel
def _is_calm(manager: ModeManager, computer: Computer) -> bool:
    """A craft that is yet to reach the spin asked of it is calm."""
    estimates = computer.estimates
    if computer.mode == Mode.DETUMBLE:
        return norm(estimates.rate_rad_s) <= manager.point_below_rad_s + norm(manager.resting_spin)
    spin_rad_s = 2.0 * computer.target.spin_rad_s if computer.mode == Mode.IDLE else computer.spin_rad_s
    return norm(estimates.rate_error_rad_s) <= manager.detumble_above_rad_s + abs(spin_rad_s) + norm(
        manager.resting_spin
    )


@kernel
def _is_able_to_turn(manager: ModeManager, computer: Computer) -> bool:
    """To the Sun. Short of an axis, rotors that fight the momentum of a runaway wheel only spin the craft up."""
    if spans_space(computer.rotors) or not manager.needs_rotors:
        return manager.has_coils or spans_space(computer.rotors)
    momentum = add(matvec(computer.inertia, computer.estimates.rate_rad_s), computer.estimates.stored_momentum_N_m_s)
    most = 0.5 * trace(computer.inertia) * (manager.detumble_above_rad_s + abs(computer.spin_rad_s))
    return manager.has_coils and norm(momentum) < most


@kernel
def _is_spinning_as_asked(manager: ModeManager, computer: Computer) -> bool:
    """On coils, which would take long to make that spin again. It may be on its way there."""
    target, rate = computer.target, computer.estimates.rate_rad_s
    is_steered = manager.has_known and not manager.needs_rotors and computer.mode in (Mode.POINTING, Mode.IDLE)
    is_nearer = norm(add_scaled(rate, target.axis, -target.spin_rad_s)) < abs(target.spin_rad_s)
    return is_steered and is_nearer


@kernel
def lacking(manager: ModeManager, computer: Computer) -> int:
    """A bit for each need that is not met."""
    estimates = computer.estimates
    return (
        (not estimates.rate_valid) << Need.RATE.value
        | (computer.time_s < computer.in_doubt_until_s) << Need.TRUST.value
        | (not estimates.orbit_valid) << Need.ORBIT.value
        | (not estimates.attitude_valid) << Need.ATTITUDE.value
        | (manager.needs_rotors and not spans_space(computer.rotors)) << Need.EVERY_AXIS.value
        | (not _is_calm(manager, computer)) << Need.CALM.value
        | (not manager.may_point) << Need.POINTING_ASKED.value
        | (not manager.has_sun_mode) << Need.SUN_ASKED.value
        | (not _is_able_to_turn(manager, computer)) << Need.ABLE_TO_TURN.value
        | (not _is_spinning_as_asked(manager, computer)) << Need.SPINNING_AS_ASKED.value
    )


@kernel
def manage_modes(manager: ModeManager, computer: Computer) -> None:
    estimates, lacks, best = computer.estimates, lacking(manager, computer), Mode.DETUMBLE
    for option in manager.options:
        if option.needs & lacks == 0:
            best = option.mode
            break
    manager.has_known |= estimates.attitude_valid and estimates.orbit_valid
    # A pointing law without an attitude damps the rate, which is a safe way to wait for the first one.
    waiting = computer.mode == Mode.POINTING and not manager.has_known and best == Mode.DETUMBLE
    waiting &= estimates.rate_valid and manager.may_point and computer.time_s >= computer.in_doubt_until_s
    waiting |= computer.step_s > 1.5 * computer.period_s + 1.0  # nothing is known of the time that was missed
    is_fall = best == Mode.DETUMBLE or computer.mode == Mode.POINTING
    if not manager.automatic or computer.mode == best or waiting:
        manager.content_s = computer.time_s
    elif computer.time_s - manager.content_s > (manager.detumble_after_s if is_fall else manager.point_after_s):
        computer.mode, manager.content_s = best, computer.time_s
        announce(manager.changed, computer.time_s, float(lacks))
