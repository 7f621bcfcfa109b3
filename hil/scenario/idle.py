"""Warnings about settings that the rest of the scenario leaves without effect.

A resolved scenario spells out every default, so only a value other than the default is taken as meant.
"""

from collections.abc import Iterator

import numpy as np

from firmware_interfaces import datasheets
from flightsw.core.computer import Mode
from flightsw.core.onboard_config import OnboardConfig
from flightsw.settings import FlightSettings, sees_sun
from hil.scenario.common import Mission
from hil.scenario.model import CraftTables, ScenarioTables
from plant.devices.base import DeviceModel
from plant.settings import EnvironmentSettings
from spacemath.settings import Settings

Idle = Iterator[tuple[str, str]]  # keys, each with its reason


def idle_warnings(tables: ScenarioTables, mission: Mission) -> Iterator[str]:
    has_diodes = any(isinstance(sheet, datasheets.Photodiodes) for sheet in mission.devices.values())
    if tables.environment.albedo and not has_diodes:
        yield "environment.albedo has no effect, since only photodiodes see it."
    for prefix, craft in tables.crafts().items():
        found = [*_of_spacecraft(craft, tables.environment)]
        for name, device in craft.devices.items():
            found += [(f"devices.{name}.{key}", why) for key, why in _of_device(device, craft)]
        if prefix in mission.crafts:
            idle = _of_flight_software(*mission.crafts[prefix], tables.run.duration_s)
            found += [(f"flightsw.{key}", why) for key, why in idle]
        yield from (f"{prefix and 'others.'}{prefix}{key} has no effect, since {why}." for key, why in found)


def _unless(effective: object, why: str, table: Settings | None, *names: str, at: str = "") -> Idle:
    for name in names if table and not effective else ():
        field = type(table).model_fields[name]  # type: ignore[union-attr]
        if getattr(table, name) != field.default:
            yield at + (field.alias or name), why


def _of_spacecraft(craft: CraftTables, environment: EnvironmentSettings) -> Idle:
    body, has_air, is_lit = craft.spacecraft, environment.atmosphere != "none", environment.solar_pressure
    no_air, no_light, at = 'environment.atmosphere is "none"', "environment.solar_pressure is off", "spacecraft."
    has_faces = bool(body.box_m() or any(any(part.size_m) for part in body.parts or []))
    if not (is_lit and body.drag_area_m2):
        yield from _unless(has_air, no_air, body, "drag_coefficient", at=at)
        is_used = has_faces or body.aero_table_file or not has_air
        yield from _unless(is_used, "the craft has no box; a plate has its own", body, "drag_coefficient", at=at)
    yield from _unless(has_air, no_air, body, "shadowing", "aero_table_file", "panel_error", at=at)
    yield from _unless(is_lit, no_light, body, "specular", "diffuse", at=at)
    yield from _unless(has_air or is_lit, f"{no_air} and {no_light}", body, "plates", "drag_area_m2", "panel", at=at)
    if is_lit and not (body.lit_surfaces() or body.drag_area_m2):
        yield "spacecraft.aero_table_file, as a shape for sunlight,", "that needs size_m, parts or plates"
    for index, plate in enumerate(body.plates if has_air or is_lit else []):
        why = no_air if not has_air else "aero_table_file gives the whole shape"
        yield from _unless(
            has_air and not body.aero_table_file, why, plate, "drag_coefficient", at=f"{at}plates.{index}."
        )
        yield from _unless(is_lit, no_light, plate, "specular", "diffuse", at=f"{at}plates.{index}.")
    has_field = environment.magnetic_field != "none"
    yield from _unless(has_field, "there is no field", body, "residual_dipole_A_m2", "residual_swing_A_m2", at=at)
    yield from _unless(any(body.residual_swing_A_m2), "residual_swing_A_m2 is zero", body, "residual_phase_rad", at=at)


def _of_device(device: DeviceModel, craft: CraftTables) -> Idle:
    if isinstance(device, datasheets.PowerSwitch):
        for name in ("noise", "bias", "bias_walk", "resolution"):
            if np.any(getattr(device, name)):
                yield name, "a switch reports its outlets exactly"
    if isinstance(device, datasheets.Wheel | datasheets.CmgCluster | datasheets.Thruster | datasheets.Photodiodes):
        for name in ("noise", "bias", "bias_walk"):
            if len(set(getattr(device, name))) > 1:
                key = type(device).model_fields[name].alias or name
                yield f"{key} beyond its first value", "this device has no three axes"
    if isinstance(device, datasheets.Fixes):
        has_cone = getattr(device, "half_angle_rad", None) is not None
        yield from _unless(has_cone, "its antenna sees all round", device, "mounting_wxyz")
    if isinstance(device, datasheets.Magnetometer):
        has_coils = any(each.type == "magnetorquer" for each in craft.devices.values())
        yield from _unless(has_coils, "the craft has no coils", device, "coil_field_T")


def _of_flight_software(config: OnboardConfig, settings: FlightSettings, duration_s: float) -> Idle:
    is_guided = settings.is_guided and settings.finds_attitude(config)
    has_rotors = any(sheet.stores_momentum for sheet in config.devices.values())
    is_planned = has_rotors and settings.slews and settings.slews.smooth
    unplanned = "slews.smooth is off" if has_rotors else "slews are planned only for wheels and CMGs"
    yield from _unless(has_rotors, unplanned, settings.slews, "smooth", at="slews.")
    yield from _unless(is_planned or settings.tour, unplanned, settings.slews, "max_rate_rad_s", at="slews.")
    for index, command in enumerate(settings.commands or []):
        at = f"commands.{index}"
        if command.at_s > duration_s:
            yield at, f"the run ends at {duration_s:.10g} s"
        elif command.target and not is_guided and Mode.CUSTOM not in settings.modes():
            yield f"{at}.target", "the craft never starts pointing; add a [flightsw.pointing] table"
        else:
            yield from _unless(is_planned, unplanned, command, "slew_s", at=f"{at}.")
    for needed, kind, keys in (
        (datasheets.Gyro, "gyro", ("largest_gyro_bias_rad_s", "gyro_scale_uncertainty")),
        (datasheets.Magnetometer, "magnetometer", ("field_uncertainty_T", "field_offset_uncertainty_T")),
        (datasheets.HorizonSensor, "horizon sensor", ("horizon_uncertainty_rad",)),
        (datasheets.Magnetorquer, "coils", ("residual_walk_A_m2_rts",)),
    ):
        yield from _unless(config.has(needed), f"the craft has no {kind}", settings.navigation, *keys, at="navigation.")
    why = "the craft has no Sun sensor"
    yield from _unless(sees_sun(config), why, settings.navigation, "sun_uncertainty_rad", at="navigation.")
    yield from _unless(settings.is_guided or settings.sun, "the craft never points", settings, "navigation")
