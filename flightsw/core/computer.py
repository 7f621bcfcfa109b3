"""The blackboard that the flight tasks read and write, in the order: check, estimate, guide, control, allocate."""

import math
from enum import IntEnum

from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.ephemeris import Ephemeris
from spacemath.rotations import NO_ROTATION, Quat
from spacemath.targets import Target
from spacemath.vectors import IDENTITY, Mat3, Vec3


class Mode(IntEnum):
    IDLE = 0
    OPEN_LOOP = 1
    DETUMBLE = 2
    CUSTOM = 3
    POINTING = 4
    SUN = 5


class Estimates(Record):
    """In body axes, apart from the orbit. A value means nothing while its flag is off."""

    field_valid: bool
    field_T: Vec3
    corrected_field_T: Vec3  # by the calibration that was learned in flight
    field_rate_valid: bool
    field_rate_T_s: Vec3
    rate_valid: bool
    rate_rad_s: Vec3
    sun_valid: bool  # as measured; it is off in eclipse
    sun: Vec3
    sun_sigma_rad: float
    orbit_valid: bool
    position_m: Vec3
    velocity_m_s: Vec3
    lead_sigma_s: float  # how far ahead or behind on its track the craft may be, as the orbit grows stale
    field_model_T: Vec3  # inertial. These three are worked out only for a user's code
    sun_model: Vec3
    in_eclipse: bool
    attitude_valid: bool
    attitude: Quat = NO_ROTATION
    attitude_sigma_rad: Vec3
    gyro_bias_rad_s: Vec3
    gyro_bias_sigma_rad_s: Vec3
    error_valid: bool
    attitude_error: Quat = NO_ROTATION  # from body axes to the reference's, the short way round
    rate_error_rad_s: Vec3
    reference_rate_rad_s: Vec3
    reference_acceleration_rad_s2: Vec3  # what the body needs in order to keep its rate error as it is
    stored_momentum_N_m_s: Vec3
    residual_dipole_A_m2: Vec3


_FLAGGED = {
    "field_valid": "field_T corrected_field_T",
    "field_rate_valid": "field_rate_T_s",
    "rate_valid": "rate_rad_s",
    "sun_valid": "sun sun_sigma_rad",
    "orbit_valid": "position_m velocity_m_s lead_sigma_s field_model_T sun_model in_eclipse",
    "attitude_valid": "attitude attitude_sigma_rad gyro_bias_rad_s gyro_bias_sigma_rad_s",
    "error_valid": "attitude_error rate_error_rad_s reference_rate_rad_s reference_acceleration_rad_s2",
}


def flag_of(estimate: str) -> str | None:
    """The flag that says whether a field of Estimates is valid."""
    return next((flag for flag, names in _FLAGGED.items() if estimate in (flag, *names.split())), None)


class OrbitNews(Record):
    """For the orbit filter to take in on its next turn."""

    lead_s: float  # along the track, as the field has shown it
    is_uplinked: bool
    time_s: float  # of this state
    found_s: float  # when the ground measured it
    position_m: Vec3
    velocity_m_s: Vec3


class Motion(Record):
    """An attitude that moves. Rate and acceleration are in its own axes."""

    valid: bool
    attitude: Quat = NO_ROTATION
    rate_rad_s: Vec3
    acceleration_rad_s2: Vec3


class Goal(Motion):
    """Where to point, which may jump."""

    jumped: bool
    allowed_s: float  # for the slew after a jump; it takes longer if the actuators need that
    improvised: bool  # chosen in flight, so that the scenario's target does not describe it


class Reference(Motion):
    """What the laws follow."""

    manoeuvring: bool
    slewing: bool
    since_s: float  # its last jump, or the start of its last slew


class Rotors(Record):
    """What the wheels or CMGs that are in service can do in any direction."""

    blind: Mat3 = IDENTITY  # projects on the directions that they do not reach
    torque_N_m: float
    momentum_N_m_s: float
    bias_N_m_s: Vec3  # what they store at their nominal speeds
    unmeasured_s: float = -math.inf  # when the momentum of one was last not known
    regained_s: float = -math.inf  # when one was last measured after such a gap, which makes the stored momentum jump


@kernel
def spans_space(rotors: Rotors) -> bool:
    return rotors.torque_N_m > 0.0


class Demand(Record):
    """What a law asks for, in body axes, before any actuator is chosen."""

    dipole_A_m2: Vec3
    torque_N_m: Vec3


class Computer(Record):
    mode: Mode
    saturated: bool
    time_s: float
    step_s: float  # since the last tick flown: more than a period if the link lost some
    has_skipped: bool  # so that what the actuators did meanwhile is not known
    period_s: float
    in_doubt_until_s: float = -math.inf  # a device is wrong, and FDIR cannot tell which
    clock: Clock
    ephemeris: Ephemeris
    inertia: Mat3
    feels_gravity_gradient: bool
    magnet_A_m2: Vec3
    estimates: Estimates
    orbit_news: OrbitNews
    target: Target
    spin_rad_s: float  # that the present mode asks for
    goal: Goal
    reference: Reference
    demand: Demand
    wants_torque: bool
    coil_on_time_s: float  # for the demanded dipole, if a user's code times it; otherwise −1
    rotors: Rotors
    coil_dipole_A_m2: Vec3  # as commanded, averaged over the tick
    stray_dipole_A_m2: Vec3  # of coils that are stuck on
    magnetic_torque_N_m: Vec3  # expected of the coils and the residual dipole, for the rotors to take up
    push_m_s2: Vec3  # inertial: what the on-board orbit should allow for besides gravity
    push_uncertainty_m_s2: float
