"""From a dipole in body axes to coil commands."""

import math
from collections.abc import Sequence

from firmware_interfaces.datasheets import Magnetorquer
from firmware_interfaces.records import MagnetorquerCommand
from firmware_interfaces.signals import Cell
from flightsw.actuators.axes import Axis, AxisArray, axis_array, distribute, set_usable
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.device_state import Device, Part, is_usable
from flightsw.sensing.coil_cycle import CoilCycle, on_time
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, Mat3, Vec3, add_scaled, dot, matvec, scale, trace, transpose


class CoilSet(Record):
    command: MagnetorquerCommand
    to_body: Mat3
    limits: Vec3
    latency_s: float
    stuck_s: float = -math.inf  # when a coil was last stuck on. Its fellows may then not rest, so a spare takes over


class Coil(Axis):
    driver: CoilSet
    device: Device  # its set
    part: Part
    measured: Cell
    on_time: Cell


class Coils(Record):
    array: AxisArray
    all: Sequence[Coil]
    sets: Sequence[CoilSet]
    cycle: CoilCycle


def build_coils(context: BuildContext, cycle: CoilCycle) -> Coils:
    sets, axes = [], []
    for name, sheet in context.config.all_of(Magnetorquer).items():
        command = context.command(name)
        sets.append(CoilSet(command=command, to_body=sheet.to_body, limits=sheet.limits, latency_s=sheet.latency_s))
        for index, (direction, limit) in enumerate(zip(transpose(sheet.to_body), sheet.limits, strict=True)):
            coil = Coil(
                direction=direction,
                limit=limit,
                driver=sets[-1],
                command=Cell(command.view("dipole_A_m2")[index:]),
                device=context.devices[name],
                measured=Cell(context.sample(name).view("dipole_A_m2")[index:]),
                on_time=Cell(command.view("on_time_s")),
            )
            axes += [coil] if limit > 0.0 else []
    return Coils(array=axis_array(axes), all=axes, sets=sets, cycle=cycle)


@kernel
def sense_coils(coils: Coils, computer: Computer) -> None:
    """Which can be used, and the dipole of any that are stuck on."""
    computer.stray_dipole_A_m2 = ZERO
    for coil in coils.all:
        if coil.part.is_stuck_on and coil.device.is_powered:
            computer.stray_dipole_A_m2 = add_scaled(computer.stray_dipole_A_m2, coil.direction, coil.measured.value)
            coil.driver.stuck_s = computer.time_s if len(coils.sets) > 1 else -math.inf
    for coil in coils.all:
        set_usable(coils.array, coil, is_usable(coil.part, coil.device) and coil.driver.stuck_s < computer.time_s)


def reach(coils: Coils) -> Vec3:
    """The largest dipole along each body axis."""
    x, y, z = (
        sum(axis.limit * abs(axis.direction[index]) for axis in coils.array.axes if axis.direction[index])
        for index in range(3)
    )
    return x, y, z


@kernel
def _note_dipole(coils: Coils, computer: Computer) -> None:
    mean = computer.stray_dipole_A_m2
    for coil_set in coils.sets:
        command = coil_set.command
        mean = add_scaled(mean, matvec(coil_set.to_body, command.dipole_A_m2), command.on_time_s / computer.period_s)
    computer.coil_dipole_A_m2 = mean


@kernel
def _round_missing_coil(blind: Mat3, dipole: Vec3, field: Vec3) -> Vec3:
    """A dipole along the field makes no torque, so add as much as takes the load off the missing axis."""
    missing = matvec(blind, field)
    return add_scaled(dipole, field, -dot(missing, dipole) / (dot(missing, field) + 0.01 * dot(field, field) + 1e-30))


@kernel
def drive_coils(coils: Coils, computer: Computer) -> None:
    dipole = computer.demand.dipole_A_m2
    if trace(coils.array.blind) < 0.5:  # then others can oppose a coil that is stuck on
        dipole = add_scaled(dipole, computer.stray_dipole_A_m2, -1.0 / coils.cycle.duty)
    if dot(dipole, dipole) == 0.0:
        return
    if trace(coils.array.blind) > 0.5 and computer.estimates.field_valid:
        dipole = _round_missing_coil(coils.array.blind, dipole, computer.estimates.field_T)
    if distribute(coils.array, dipole) < 1.0:
        computer.saturated = True
    for coil_set in coils.sets:
        allowed_s = on_time(coils.cycle, computer.clock.tick, coil_set.latency_s)
        coil_set.command.on_time_s = allowed_s if computer.coil_on_time_s < 0.0 else computer.coil_on_time_s
    _note_dipole(coils, computer)


@kernel
def _headroom(wanted: float, limit: float) -> float:
    return limit / abs(wanted) if abs(wanted) > limit > 0.0 else 1.0


@kernel
def limit_coils(coils: Coils, computer: Computer) -> None:
    """For commands that were written to the devices directly: keep their direction, and note any lost rest."""
    cycle = coils.cycle
    for coil_set in coils.sets:
        command = coil_set.command
        (x, y, z), (max_x, max_y, max_z) = command.dipole_A_m2, coil_set.limits
        factor = min(_headroom(x, max_x), _headroom(y, max_y), _headroom(z, max_z))
        fitted = (x if max_x > 0.0 else 0.0, y if max_y > 0.0 else 0.0, z if max_z > 0.0 else 0.0)
        command.dipole_A_m2 = scale(fitted, factor)
        if factor < 1.0:
            computer.saturated = True
        allowed_s = on_time(cycle, computer.clock.tick, coil_set.latency_s)
        if command.on_time_s < 0.0:  # left to the cycle
            command.on_time_s = allowed_s
        command.on_time_s = min(command.on_time_s, cycle.period_s)
        if command.on_time_s > allowed_s and dot(fitted, fitted) > 0.0:
            cycle.noisy_until_s = computer.time_s + coil_set.latency_s + command.on_time_s + cycle.quiet_s
    _note_dipole(coils, computer)
