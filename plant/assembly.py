"""Builds a spacecraft and its devices from their settings."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.records import Command
from firmware_interfaces.signals import Cell, Signal, signals_of
from firmware_interfaces.user_code.classes import PythonSettings
from plant.aero_table import AeroTable
from plant.atmosphere import DensityModel
from plant.craft import Craft, Truth
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.disturbances import DISTURBANCES
from plant.disturbances.base import Disturbance, DisturbanceContext
from plant.disturbances.custom import build_custom
from plant.dynamics import MAX_STEP_S
from plant.harness import wire_input, wire_output
from plant.hinged_panels import build_panels, flex
from plant.observations import (
    Flow,
    Magnet,
    Motion,
    Observer,
    Surroundings,
    observe_flow,
    observe_magnet,
    observe_motion,
    observe_surroundings,
    observer,
)
from plant.power import build_power, observe_power
from plant.settings import EnvironmentSettings, SpacecraftSettings
from plant.stepping import MAX_RATE_RAD_S, REENTRY_ALTITUDE_M, Loss, Vehicle, advance, sense
from spacemath.clock import Clock
from spacemath.compiled import Floats, Task
from spacemath.ephemeris import Ephemeris
from spacemath.orbits import OrbitState, orbital_frame, orbital_rate
from spacemath.rotations import multiply, rotate, rotate_back
from spacemath.settings import SettingError, errors_under
from spacemath.vectors import ZERO, add, matvec, norm

_LOSSES = {
    Loss.NOT_FINITE: "state is no longer finite: a command or a force was infinite or NaN",
    Loss.REENTRY: f"altitude is under {REENTRY_ALTITUDE_M / 1000:g} km: it has re-entered",
    Loss.TOO_FAST: f"rate is over {MAX_RATE_RAD_S:g} rad/s",
}


@dataclass
class World:
    """What all the spacecraft of a run share."""

    environment: EnvironmentSettings
    ephemeris: Ephemeris
    density: DensityModel
    period_s: float
    seed: int
    bus: Bus
    clock: Clock
    aero_tables: Mapping[str, AeroTable]  # from files, by prefix


class Spacecraft:
    """One vehicle: its tasks, and its signals under `prefix`."""

    def __init__(
        self,
        world: World,
        prefix: str,
        orbit: OrbitState,
        settings: SpacecraftSettings,
        devices: Mapping[str, DeviceModel],
        disturbances: Mapping[str, PythonSettings],
        faulted: Collection[str],
    ) -> None:
        self.craft = craft = _bare_craft(world, orbit, settings)
        self.vehicle = vehicle = Vehicle(craft=craft)
        self._name, self._clock, self._failure = prefix.rstrip(".") or "the spacecraft", world.clock, ""
        self.sense, self.advance = Task(sense, vehicle), Task(advance, vehicle)

        self.signals = signals_of(f"{prefix}truth", craft.truth)
        if any(settings.residual_swing_A_m2):
            self.signals |= signals_of(f"{prefix}truth", craft, "residual_dipole_A_m2")
        self.observers = [
            observer(observe_motion, Motion(craft=craft), prefix=prefix),
            observer(observe_surroundings, Surroundings(craft=craft), prefix=prefix),
        ]
        if settings.magnet_A_m2:
            self.observers.append(observer(observe_magnet, Magnet(craft=craft), prefix=prefix))
        table, faces = world.aero_tables.get(prefix), settings.hinged_faces()
        context = DisturbanceContext(craft, settings, world.environment, orbit, world.density, table, faces)
        for disturbance in filter(None, (build(context) for build in DISTURBANCES)):
            self._disturb(disturbance, f"{prefix}truth.{disturbance.signal}")
        for name, own in disturbances.items():
            with errors_under(f"disturbances.{name}."):
                self._disturb(build_custom(own, craft, partial(self._fail, name)), f"{prefix}truth.{name}_torque_N_m")
        if world.environment.atmosphere != "none" or not devices:
            self.observers.append(observer(observe_flow, Flow(craft=craft), prefix=prefix))
        self.behaviours: dict[str, Behaviour] = {}
        self.effects: dict[str, Command] = {}  # the bus's command, or what hardware or a fault makes of it
        self.outlets: dict[str, Cell] = {}
        # Switches come first, so that what they feed feels a command on the same tick.
        for name, model in sorted(devices.items(), key=lambda item: (item[1].type != "power_switch", item[0])):
            stand_in = model.without_errors() if model.is_real else model
            if model.is_real or name not in self.outlets:  # a modelled switch cannot reach a real device
                self.outlets[name] = Cell()
            with errors_under(f"devices.{name}."):
                self._plug_in(world, prefix, name, stand_in, prefix + name in faulted)
        free = self._spin_up(settings)
        if settings.hinged_panels:
            panels = build_panels(craft, settings, faces, free, world.environment.solar_pressure)
            vehicle.is_flexible, vehicle.flex = True, Task(flex, panels)
            for number, hinge in enumerate(panels.hinges, 1):
                self.signals |= signals_of(f"{prefix}truth.panel{number}", hinge, "angle_rad", "rate_rad_s")
        if settings.solar_cells:
            draws = [
                signal.cell
                for name, signal in self.signals.items()
                if re.fullmatch(rf"{prefix}truth\..*\.power_W", name)
            ]
            self.observers.append(observer(observe_power, build_power(craft, settings, faces, draws), prefix=prefix))

    @property
    def loss(self) -> str | None:
        return self._failure or (f"{self._name}'s {_LOSSES[self.vehicle.loss]}" if self.vehicle.loss else None)

    def _fail(self, name: str, cause: str) -> None:
        self._failure, self._clock.halted = self._failure or f"the model of {name} failed: {cause}", True

    def _disturb(self, each: Disturbance, signal: str) -> None:
        """One that is not in use is logged as zero."""
        if any(signal in observer.signals for observer in self.observers):
            raise SettingError("file", "is under a name that one of our own disturbances has")
        if each.prepare:
            self.vehicle.preparations = [*self.vehicle.preparations, Task(each.prepare, each.state)]
        if each.add_load:
            self.craft.disturbances = [*self.craft.disturbances, Task(each.add_load, each.state)]
        task = Task(each.observe, each.state) if each.observe else None
        self.observers.append(Observer(task, {signal: Signal(Cell(each.state.view(each.signal)))}))

    def _plug_in(self, world: World, prefix: str, name: str, model: DeviceModel, is_faulted: bool) -> None:
        interval_s = model.divisor(world.period_s) * world.period_s
        context = DeviceContext(prefix + name, self.craft, world.seed, interval_s, model.sample(), model.command())
        context.fail = partial(self._fail, name)
        behaviour = self.behaviours[name] = model.build(context)
        self.outlets |= behaviour.outlets
        self.craft.disturbances = [*self.craft.disturbances, *filter(None, [behaviour.add_load])]
        sample, command = world.bus.samples[context.name], world.bus.commands[context.name]
        self.vehicle.outputs = [
            *self.vehicle.outputs,
            wire_output(model, context, behaviour, sample, self.outlets[name]),
        ]
        effect = self.effects[name] = model.command() if model.has_hardware or is_faulted else command
        if command.words:
            self.vehicle.inputs = [
                *self.vehicle.inputs,
                wire_input(model, context, behaviour, effect, self.outlets[name]),
            ]
        for record, *fields in behaviour.truth:
            self.signals |= signals_of(f"{prefix}truth.{name}", record, *fields)
        for part, (record, *fields) in behaviour.parts.items():
            self.signals |= signals_of(f"{prefix}truth.{name}.{part}", record, *fields)
        self.signals |= signals_of(f"{prefix}sample.{name}", sample) | signals_of(f"{prefix}command.{name}", command)

    def _spin_up(self, settings: SpacecraftSettings) -> Floats:
        """Returns the inertia with the wheels free to spin."""
        craft, free = self.craft, settings.inertia
        momentum = matvec(craft.inertia, craft.truth.rate_rad_s)
        for name, behaviour in self.behaviours.items():
            momentum = add(momentum, behaviour.stored_momentum)
            free = free - behaviour.spin_inertia
            if np.linalg.eigvalsh(free)[0] <= 0.0:
                cause = "is more than spacecraft.inertia_kg_m2, which includes the wheels, has room for"
                raise SettingError(f"devices.{name}.spin_inertia_kg_m2", cause)
        craft.momentum = rotate(craft.truth.attitude, momentum)
        craft.free_inverse = np.linalg.inv(free).tolist()
        craft.agility = 1.0 / np.linalg.eigvalsh(free)[0]
        return free


def _bare_craft(world: World, orbit: OrbitState, settings: SpacecraftSettings) -> Craft:
    attitude, rate = settings.attitude_wxyz, settings.rate_rad_s
    if norm(rate) > MAX_RATE_RAD_S:
        raise SettingError("spacecraft.rate_rad_s", f"is over the limit of {MAX_RATE_RAD_S:g} rad/s")
    if settings.attitude_frame == "orbital":
        attitude = multiply(orbital_frame(*orbit), attitude)
        rate = add(rate, rotate_back(attitude, orbital_rate(*orbit)))
    return Craft(
        truth=Truth(**orbit._asdict(), attitude=attitude, rate_rad_s=rate, mass_kg=settings.whole.mass_kg),
        period_s=world.period_s,
        longest_step_s=MAX_STEP_S,
        counts_power=bool(settings.solar_cells),
        inertia=settings.inertia.tolist(),
        ephemeris=world.ephemeris,
        albedo=world.environment.albedo or 0.0,
        magnet_A_m2=settings.magnet_A_m2 or ZERO,
        air_turns=bool(world.environment.air_turns_with_earth),
    )
