"""Rigid panels on sprung hinges, fully coupled with the hub. Nothing is linearised.

The state gains each panel's angle and its momentum p about the hinge. The total angular momentum stays the state that it is for a
rigid craft, so it is conserved just as exactly. With V the velocity of the centre of mass c in the hub,

    H − h = J·ω + Σ β·θ̇ − M·c × V,    M·V = M·ω × c + Σ g·θ̇,    p = β·ω + D·θ̇ − g·V,

and Lagrange's equation gives ṗ = ∂T/∂θ − k·θ − b·θ̇ + Q. Places are from the centre of mass at angles of zero.
"""

import math
from collections.abc import Sequence

import numpy as np

from plant.craft import Craft
from plant.disturbances.air import air_load
from plant.disturbances.sunlight import light_load, light_pressure
from plant.dynamics import State, airspeed, begin_step, end_step, moved, outside_loads, rates_of
from plant.settings import SpacecraftSettings
from plant.surfaces import Hull, Plate
from spacemath.arc import arc_at
from spacemath.compiled import Floats, Record, kernel
from spacemath.rotations import rotate, rotate_back, to_matrix
from spacemath.settings import SettingError
from spacemath.vectors import (
    ZERO,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    add,
    add_outer,
    add_scaled,
    cross,
    dot,
    inverse,
    isotropic,
    mat_add_scaled,
    matmul,
    matvec,
    scale,
    skew,
    sub,
    transpose,
    vecmat,
)

PHASE_PER_STEP_RAD = 0.06  # of the fastest mode, which RK4 then follows to 1e-7 of each radian
FASTEST_MODE_RAD_S = 2000.0


class Hinge(Record):
    point_m: Vec3
    axis: Vec3
    outward: Vec3  # at an angle of zero
    arm_m: float
    mass_kg: float
    moments: Vec3
    stiffness: float
    damping: float
    faces: Hull

    angle_rad: float
    rate_rad_s: float
    momentum: float
    along: Vec3  # outward, as it is now
    sweep: Vec3  # g
    coupling: Vec3  # β
    torque: float  # ṗ
    start: tuple[float, float]  # the angle and momentum when the step began
    total: tuple[float, float]  # the weighted sum of their rates so far


class Panels(Record):
    hinges: Sequence[Hinge]
    hub_inertia: Mat3  # with the wheels free to spin
    is_lit: bool
    centre_m: Vec3
    drift_m_s: Vec3  # V


@kernel
def _with_panel(inertia: Mat3, hinge: Hinge, along: Vec3, sign: float) -> Mat3:
    centre, (lengthwise, hingewise, normal) = add_scaled(hinge.point_m, along, hinge.arm_m), scale(hinge.moments, sign)
    inertia = mat_add_scaled(inertia, isotropic(sign * hinge.mass_kg * dot(centre, centre) + normal), 1.0)
    inertia = add_outer(inertia, centre, scale(centre, -sign * hinge.mass_kg))
    inertia = add_outer(inertia, along, scale(along, lengthwise - normal))
    return add_outer(inertia, hinge.axis, scale(hinge.axis, hingewise - normal))


@kernel
def _per_moment(hinge: Hinge) -> float:
    """1/D"""
    return 1.0 / (hinge.moments[1] + hinge.mass_kg * hinge.arm_m**2)


@kernel
def _place(panels: Panels, mass: float) -> Mat3:
    """Put the panels at their angles. Returns J."""
    inertia, shift = panels.hub_inertia, ZERO
    for hinge in panels.hinges:
        along = scale(hinge.outward, math.cos(hinge.angle_rad))
        hinge.along = along = add_scaled(along, cross(hinge.axis, hinge.outward), math.sin(hinge.angle_rad))
        normal, centre, lever = (
            cross(hinge.axis, along),
            add_scaled(hinge.point_m, along, hinge.arm_m),
            hinge.mass_kg * hinge.arm_m,
        )
        hinge.sweep = scale(normal, lever)
        hinge.coupling = add_scaled(cross(centre, hinge.sweep), hinge.axis, hinge.moments[1])
        inertia, shift = _with_panel(inertia, hinge, along, 1.0), add_scaled(shift, sub(along, hinge.outward), lever)
        front, back = hinge.faces.plates[0], hinge.faces.plates[1]
        front.normal, back.normal, front.arm_m, back.arm_m = normal, scale(normal, -1.0), centre, centre
    panels.centre_m = scale(shift, 1.0 / mass)
    return inertia


@kernel
def _solve(panels: Panels, momentum: Vec3, mass: float) -> Vec3:
    """From H − h in body axes and each p, to ω, V and each θ̇. With θ̇ taken out, two 3×3 systems are left."""
    turning = _place(panels, mass)
    mixed, moving, linear = mat_add_scaled(ZERO_MATRIX, skew(panels.centre_m), -mass), isotropic(mass), ZERO
    for hinge in panels.hinges:
        coupling, sweep = scale(hinge.coupling, _per_moment(hinge)), scale(hinge.sweep, _per_moment(hinge))
        turning, moving = (
            add_outer(turning, coupling, scale(hinge.coupling, -1.0)),
            add_outer(moving, sweep, scale(hinge.sweep, -1.0)),
        )
        mixed = add_outer(mixed, coupling, hinge.sweep)
        momentum, linear = add_scaled(momentum, coupling, -hinge.momentum), add_scaled(linear, sweep, hinge.momentum)
    yielding = inverse(moving)
    carried = matmul(mixed, yielding)
    turning = mat_add_scaled(turning, matmul(carried, transpose(mixed)), -1.0)
    rate = matvec(inverse(turning), sub(momentum, matvec(carried, linear)))
    panels.drift_m_s = drift = matvec(yielding, sub(linear, vecmat(rate, mixed)))
    for hinge in panels.hinges:
        hinge.rate_rad_s = (hinge.momentum - dot(hinge.coupling, rate) + dot(hinge.sweep, drift)) * _per_moment(hinge)
    return rate


@kernel
def _own_force(panels: Panels, hinge: Hinge, craft: Craft, state: State, to_inertial: Mat3) -> Vec3:
    """Of air and sunlight. The craft's totals hold it already, since they have the same faces."""
    force = ZERO
    if craft.density_kg_m3 > 0.0:
        force = air_load(hinge.faces, craft.density_kg_m3, vecmat(airspeed(craft, state[0], state[1]), to_inertial))[0]
    if panels.is_lit:
        force = add(force, light_load(hinge.faces.plates, light_pressure(craft), vecmat(craft.to_sun, to_inertial))[0])
    return force


@kernel
def _slope(panels: Panels, craft: Craft, state: State, stored: Vec3, pull: Vec3, mass: float) -> State:
    to_inertial, field = to_matrix(state[2]), arc_at(craft.field.arc, craft.time_s + craft.loads.elapsed_s)
    rate = _solve(panels, sub(vecmat(state[3], to_inertial), stored), mass)
    force, torque, gravity = outside_loads(craft, state, to_inertial, field, pull)
    for hinge in panels.hinges:
        along, normal, lever = hinge.along, hinge.faces.plates[0].normal, hinge.mass_kg * hinge.arm_m
        velocity = add_scaled(cross(rate, hinge.faces.plates[0].arm_m), normal, hinge.arm_m * hinge.rate_rad_s)
        inertial = lever * dot(
            sub(velocity, panels.drift_m_s), add_scaled(cross(rate, normal), along, -hinge.rate_rad_s)
        )
        inertial += (hinge.moments[0] - hinge.moments[2]) * dot(rate, along) * dot(rate, normal)
        pushed = add_scaled(_own_force(panels, hinge, craft, state, to_inertial), force, -hinge.mass_kg / mass)
        spring = hinge.stiffness * hinge.angle_rad + hinge.damping * hinge.rate_rad_s
        hinge.torque = inertial + hinge.arm_m * dot(normal, pushed) - spring
    return rates_of(state, to_inertial, rate, (force, sub(torque, cross(panels.centre_m, force)), gravity), mass)


@kernel
def flex(panels: Panels, craft: Craft) -> None:
    """One Runge-Kutta step of craft.step_s under craft.drive."""
    drive, step = craft.drive, craft.step_s
    start, pull, mass = begin_step(craft)
    state, end, craft.loads.elapsed_s = start, start, 0.0
    for hinge in panels.hinges:
        hinge.start = hinge.total = hinge.angle_rad, hinge.momentum
    for stage in range(4):
        stored = drive.stored_start if stage == 0 else drive.stored_end if stage == 3 else drive.stored_middle
        weight, ahead = step / (6.0 if stage in (0, 3) else 3.0), step * (0.5 if stage < 2 else 1.0)
        craft.loads.opens_step = stage == 0
        slope = _slope(panels, craft, state, stored, pull, mass)
        state, end, craft.loads.elapsed_s = moved(start, slope, ahead), moved(end, slope, weight), ahead
        for hinge in panels.hinges:
            hinge.total = hinge.total[0] + weight * hinge.rate_rad_s, hinge.total[1] + weight * hinge.torque
            hinge.angle_rad, hinge.momentum = (
                hinge.start[0] + ahead * hinge.rate_rad_s,
                hinge.start[1] + ahead * hinge.torque,
            )
    for hinge in panels.hinges:
        hinge.angle_rad, hinge.momentum = hinge.total
    end_step(craft, end)
    own = sub(rotate_back(craft.truth.attitude, craft.momentum), drive.stored_end)
    craft.truth.rate_rad_s = _solve(panels, own, craft.truth.mass_kg)


def build_panels(
    craft: Craft, settings: SpacecraftSettings, faces: Sequence[Plate], free: Floats, is_lit: bool
) -> Panels:
    """Once the craft has its momentum as a rigid body. `free` is its inertia with the wheels free to spin."""
    (mass, centre, _), modes = settings.whole, settings.modes()
    assert modes is not None
    if (fastest := max(modes.frequency_rad_s[-1], modes.damping_per_s.max())) > FASTEST_MODE_RAD_S:
        cause = f"have a mode at {fastest:.3g} rad/s, over the limit of {FASTEST_MODE_RAD_S:g}. Leave so stiff a panel rigid"
        raise SettingError("spacecraft.hinged_panels", cause)
    craft.longest_step_s = min(craft.longest_step_s, PHASE_PER_STEP_RAD / fastest)
    hinges = [
        Hinge(
            point_m=each.hinge_point_m - centre,
            axis=each.hinge_axis,
            outward=each.outward,
            arm_m=each.hinge_to_centre_m,
            mass_kg=each.mass_kg,
            moments=each.moments_kg_m2,
            stiffness=each.stiffness_N_m_rad,
            damping=each.damping_N_m_s_rad,
            faces=Hull(plates=faces[2 * index : 2 * index + 2]),
            angle_rad=each.angle_rad,
            rate_rad_s=each.rate_rad_s,
        )
        for index, each in enumerate(settings.hinged_panels or [])
    ]
    panels, rate = Panels(hinges=hinges, hub_inertia=free.tolist(), is_lit=is_lit), craft.truth.rate_rad_s
    for hinge in hinges:
        panels.hub_inertia = _with_panel(panels.hub_inertia, hinge, hinge.outward, -1.0)
    gained = (np.array(_place(panels, mass)) - free) @ rate + sum(
        np.multiply(each.coupling, each.rate_rad_s) for each in hinges
    )
    drift = np.cross(rate, panels.centre_m) + sum(np.multiply(each.sweep, each.rate_rad_s) for each in hinges) / mass
    for hinge in hinges:
        hinge.momentum = dot(hinge.coupling, rate) + hinge.rate_rad_s / _per_moment(hinge) - float(drift @ hinge.sweep)
    craft.momentum = add(craft.momentum, rotate(craft.truth.attitude, gained - mass * np.cross(panels.centre_m, drift)))
    return panels
