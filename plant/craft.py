"""The state of one spacecraft, as dynamics and devices see it."""

from collections.abc import Sequence

from spacemath.compiled import Record, Task
from spacemath.ephemeris import Ephemeris
from spacemath.field_track import FieldTrack
from spacemath.rotations import Quat
from spacemath.vectors import Mat3, Vec3


class Truth(Record):
    position_m: Vec3
    velocity_m_s: Vec3
    attitude: Quat
    rate_rad_s: Vec3
    field_T: Vec3
    mass_kg: float


class Drive(Record):
    """What the actuators do over one integration step, summed in body axes."""

    stored_start: Vec3  # angular momentum of rotors at the start, middle and end of the step
    stored_middle: Vec3
    stored_end: Vec3
    dipole_A_m2: Vec3
    force_N: Vec3
    torque_N_m: Vec3
    mass_flow_kg_s: float


class Loads(Record):
    """One stage of an integration step: the state there, and the force and torque so far, in body axes."""

    position_m: Vec3
    velocity_m_s: Vec3
    to_inertial: Mat3
    field_T: Vec3  # inertial
    elapsed_s: float  # since the step began
    gravity_m_s2: Vec3  # inertial, and the same on every part
    opens_step: bool  # so that this stage's state is no trial
    force_N: Vec3
    torque_N_m: Vec3


class Craft(Record):
    truth: Truth
    momentum: Vec3  # of body and rotors together, in inertial axes
    time_s: float
    step_s: float  # of the step being planned or taken
    longest_step_s: float
    step_opens_tick: bool
    period_s: float

    inertia: Mat3  # rotors locked
    free_inverse: Mat3  # the inverse of the inertia with the wheels free to spin
    agility: float  # 1 / the least principal moment
    residual_dipole_A_m2: Vec3  # now
    magnet_A_m2: Vec3
    drive: Drive
    loads: Loads
    disturbances: Sequence[Task]  # each adds to `loads`

    ephemeris: Ephemeris
    field: FieldTrack
    air_turns: bool
    needs_sun: bool
    density_kg_m3: float
    to_sun: Vec3  # inertial, unit
    sunlit: float
    albedo: float
    counts_power: bool
    squared_sun_distance_m2: float

    coil_load: Vec3  # each axis's share of its full dipole, summed over the coil sets: what magnetometers pick up
    real_coil_load: Vec3  # the part of that which a real magnetometer feels for itself
