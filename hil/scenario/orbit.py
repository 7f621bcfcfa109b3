"""The [orbit] table: a state vector, classical elements, or a file of element sets."""

import math
from datetime import datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from spacemath.constants import EARTH_MU, EARTH_RADIUS
from spacemath.orbits import SUN_MEAN_MOTION, OrbitState, node_drift, state_from_elements
from spacemath.relative import displaced
from spacemath.settings import Flag, NonNegative, Number, SettingError, Settings, Text, Vector
from spacemath.timescales import J2000
from spacemath.vectors import dot, norm

if TYPE_CHECKING:
    from hil.files.elements import OrbitSource

LOWEST_PERIGEE_M = 80e3
FARTHEST_M = 1.5e9
FORMS = {
    "state": ("position_m", "velocity_m_s"),
    "elements": (
        "altitude_km", "eccentricity", "inclination_deg", "node_deg", "node_local_time_h",
        "perigee_deg", "true_anomaly_deg",
    ),
    "file": ("elements_file", "satellite"),
}  # fmt: skip


def _hours(value: Any) -> Any:
    if isinstance(value, str):
        value = time.fromisoformat(value.zfill(5))
    return value.hour + value.minute / 60 + value.second / 3600 if isinstance(value, time) else value


class OrbitSettings(Settings):
    position_m: Vector | None = None
    """The inertial position of a state vector."""
    velocity_m_s: Vector | None = None
    """Its inertial velocity."""
    altitude_km: Number | None = None
    """For osculating elements, the semi-major axis less 6378.137 km."""
    eccentricity: Annotated[NonNegative, Field(lt=1.0)] | None = None
    """It is 0 by default."""
    inclination_deg: Annotated[NonNegative, Field(le=180.0)] | None = None
    """It is needed with the altitude, unless the orbit is sun-synchronous."""
    node_deg: Number | None = None
    """The right ascension of the ascending node (RAAN), 0 by default."""
    node_local_time_h: (
        Annotated[NonNegative, Field(le=24.0), BeforeValidator(_hours, json_schema_input_type=float | str)] | None
    ) = None
    """In place of inclination and node, the local time of a sun-synchronous orbit's ascending node, such as 10.5 or
    "10:30"."""
    perigee_deg: Number | None = None
    """The argument of perigee, 0 by default."""
    true_anomaly_deg: Number | None = None
    """It is 0 by default."""
    elements_file: Text | None = None
    """A TLE (2 or 3 lines, Alpha-5) or an OMM (JSON, CSV, XML or KVN), of which the newest set is used. Or an OPM or an
    OEM (KVN or XML), of which the state nearest to the epoch is carried there under J2 to J4."""
    satellite: Text | StrictInt | None = None
    """A name or catalogue number, if the file holds several."""

    offset_state: Annotated[list[Number], Field(min_length=6, max_length=6)] | None = None
    """[x, y, z, ẋ, ẏ, ż] in m and m/s, which moves the craft from that orbit in its turning orbital frame."""
    offset_without_drift: Flag | None = None
    """Adds the ẋ that keeps the period the same."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        self.only_with("offset_state", self.offset_state is not None, "offset_without_drift")
        given = {form: [key for key in keys if getattr(self, key) is not None] for form, keys in FORMS.items()}
        forms = [keys[0] for keys in given.values() if keys]
        if len(forms) > 1:
            raise SettingError(forms[1], f"belongs to another form of orbit than {forms[0]}; give one form")
        if given["state"]:
            self.need("for a state vector", "position_m", "velocity_m_s")
        elif given["file"]:
            self.need("to look the satellite up in", "elements_file")
        else:
            self.need("(or position_m and velocity_m_s, or elements_file)", "altitude_km")
            self._one_plane()
        return self

    def _one_plane(self) -> None:
        if self.node_local_time_h is None:
            self.need("(or node_local_time_h, for a sun-synchronous orbit)", "inclination_deg")
        self.only_with("node_local_time_h", self.node_local_time_h is None, "inclination_deg", "node_deg")

    @property
    def element_set(self) -> "OrbitSource | None":
        if self.elements_file is None:
            return None
        from hil.files.elements import find_satellite

        return find_satellite(Path(self.elements_file), self.satellite)

    def state_at(self, epoch: datetime) -> OrbitState:
        state = self._base_state(epoch)
        if self.offset_state is None:
            return state
        x, y, z, x_rate, y_rate, z_rate = self.offset_state
        x_rate += 2.0 * state.mean_motion_rad_s * z if self.offset_without_drift else 0.0
        return _checked("offset_state", displaced(state, (x, y, z), (x_rate, y_rate, z_rate)))

    def _base_state(self, epoch: datetime) -> OrbitState:
        if self.element_set is not None:
            return _checked("elements_file", self.element_set.state_at(epoch))
        if self.position_m is not None and self.velocity_m_s is not None:
            if not EARTH_RADIUS * 0.99 < norm(self.position_m) < FARTHEST_M:
                where = "inside the Earth" if norm(self.position_m) < FARTHEST_M else "beyond Earth orbit"
                raise SettingError(
                    "position_m", f"is {norm(self.position_m):g} m from the centre, {where}. Is it in metres?"
                )
            return _checked("velocity_m_s", OrbitState(self.position_m, self.velocity_m_s))
        return self._from_elements(epoch)

    def _from_elements(self, epoch: datetime) -> OrbitState:
        axis_m, eccentricity = EARTH_RADIUS + 1000.0 * (self.altitude_km or 0.0), self.eccentricity or 0.0
        _check_perigee(
            "eccentricity" if axis_m > EARTH_RADIUS + LOWEST_PERIGEE_M else "altitude_km", axis_m * (1.0 - eccentricity)
        )
        if axis_m > FARTHEST_M:
            raise SettingError("altitude_km", "is beyond Earth orbit. Is it in kilometres?")
        inclination, node = math.radians(self.inclination_deg or 0.0), math.radians(self.node_deg or 0.0)
        if self.node_local_time_h is not None:
            cosine = SUN_MEAN_MOTION / node_drift(axis_m, eccentricity, 0.0)
            if cosine < -1.0:
                raise SettingError("altitude_km", "is too high for a sun-synchronous orbit")
            mean_sun = math.radians(280.46061837) + SUN_MEAN_MOTION * (epoch - J2000).total_seconds()
            precession = math.radians(0.01281) * (epoch - J2000).days / 365.25  # of right ascension, since J2000
            inclination = math.acos(cosine)
            node = mean_sun - precession + (self.node_local_time_h - 12.0) * math.pi / 12.0
        angles = math.radians(self.perigee_deg or 0.0), math.radians(self.true_anomaly_deg or 0.0)
        return state_from_elements(axis_m, eccentricity, inclination, node, *angles)


def _checked(key: str, state: OrbitState) -> OrbitState:
    if dot(state.velocity_m_s, state.velocity_m_s) >= 2.0 * EARTH_MU / norm(state.position_m):
        raise SettingError(key, "is at or above escape speed")
    _check_perigee(key, state.perigee_m)
    return state


def _check_perigee(key: str, radius_m: float) -> None:
    height_km = (radius_m - EARTH_RADIUS) / 1000.0
    if radius_m < EARTH_RADIUS + LOWEST_PERIGEE_M:
        where = "inside the Earth" if height_km < 0 else f"under the limit of {LOWEST_PERIGEE_M / 1000:g} km"
        raise SettingError(key, f"puts the perigee at an altitude of {height_km:.0f} km, {where}")
