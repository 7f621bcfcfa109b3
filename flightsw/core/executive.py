"""The fixed-rate executive: the same tasks in the same order, every tick."""

from collections.abc import Sequence

from firmware_interfaces.signals import Cell, clear_words, gather
from flightsw.core.computer import Computer
from spacemath.clock import Clock, set_tick
from spacemath.compiled import Floats, Record, Task, kernel, run
from spacemath.vectors import ZERO


class Schedule(Record):
    tasks: Sequence[Task]


class Executive(Record):
    computer: Computer
    always: Sequence[Task]  # these still see the last tick's commands
    by_mode: Sequence[Schedule]
    last: Sequence[Task]


class Executives(Record):
    """One executive for each active spacecraft. They share the link, and nothing else."""

    executives: Sequence[Executive]
    commands: Floats
    cells: Sequence[Cell]
    telemetry: Floats
    next_tick: int


@kernel
def _observe(executive: Executive, clock: Clock) -> None:
    computer = executive.computer
    computer.step_s, computer.time_s = clock.time_s - computer.time_s, clock.time_s
    computer.has_skipped = computer.step_s > 1.5 * computer.period_s
    computer.estimates.stored_momentum_N_m_s = ZERO  # each kind of rotor adds its own
    for task in executive.always:
        run(task, computer)


@kernel
def _act(executive: Executive) -> None:
    computer = executive.computer
    computer.saturated = computer.wants_torque = False
    computer.demand.dipole_A_m2 = computer.demand.torque_N_m = ZERO
    computer.coil_on_time_s = -1.0
    computer.coil_dipole_A_m2 = computer.magnetic_torque_N_m = ZERO
    for task in executive.by_mode[computer.mode].tasks:
        run(task, computer)
    for task in executive.last:
        run(task, computer)


@kernel
def fly(executives: Executives, clock: Clock) -> None:
    set_tick(clock, clock.tick)
    if clock.tick != executives.next_tick:  # what the actuators did meanwhile is not known
        clear_words(executives.commands)
    executives.next_tick = clock.tick + 1
    for executive in executives.executives:
        _observe(executive, clock)
    clear_words(executives.commands)
    for executive in executives.executives:
        _act(executive)
    if clock.halted:
        clear_words(executives.commands)
    else:
        gather(executives.cells, executives.telemetry)
