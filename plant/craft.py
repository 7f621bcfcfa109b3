"""The state of one spacecraft, as dynamics and devices see it."""

from collections.abc import Sequence

from plant.surfaces import Hull, Plate
from spacemath.almanac import Almanac
from spacemath.compiled import Floats, Record, Task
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


class DensityTrack(Record):
    """The logarithm of air density along the predicted orbit, at even steps of time."""

    start_s: float
    end_s: float = -1.0
    logarithms: Floats
    positions: Floats  # Earth-fixed, three numbers a point
    fill: Task


class ResidualDipole(Record):
    """steady + swing · sin(nt + phase)"""

    steady_A_m2: Vec3
    swing_A_m2: Vec3
    orbit_rate_rad_s: float
    phase_rad: float


class Craft(Record):
    truth: Truth
    momentum: Vec3  # of body and rotors together, in inertial axes
    time_s: float
    step_s: float  # of the step being planned or taken
    step_opens_tick: bool
    period_s: float

    inertia: Mat3  # rotors locked
    free_inverse: Mat3  # the inverse of the inertia with the wheels free to spin
    agility: float  # 1 / the least principal moment
    residual_dipole_A_m2: Vec3  # now
    residual: ResidualDipole
    plates: Sequence[Plate]  # for sunlight
    hull: Hull
    drive: Drive

    almanac: Almanac
    field: FieldTrack
    air: DensityTrack
    has_gravity_gradient: bool
    has_air: bool
    air_turns: bool
    has_light_pressure: bool
    needs_sun: bool
    density_kg_m3: float
    to_sun: Vec3  # inertial, unit
    sunlit: float
    light_pressure: float

    coil_load: Vec3  # each axis's share of its full dipole, summed over the coil sets: what magnetometers pick up
    real_coil_load: Vec3  # the part of that which a real magnetometer feels for itself
