"""The [flightsw.tour] table."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_interfaces.datasheets import Crosslink, Gnss, Thruster
from flightsw.actuators.allocation import rotors_of
from flightsw.core.computer import spans_space
from flightsw.core.onboard_config import OnboardConfig
from spacemath.settings import Count, Flag, Positive, SettingError, Settings, Text, suggestion

ThrustLaw = Literal["meridian", "normal"]


class TourSettings(Settings):
    clients: list[Text] = Field(min_length=1, max_length=31)
    """The craft to visit in turn, by their names under `[others]`."""
    thrust_law: ThrustLaw = "normal"
    """Thrust along the orbit normal, or along the meridian as in the paper, which wastes a quarter."""
    plane_change_s: Positive
    """The time for each plane change. If that is too little, it takes longer."""
    rendezvous: Flag = True
    """Whether to approach each client after the plane change."""
    phasing_orbits: Annotated[Count, Field(ge=1, le=1000)] = 10
    """How many orbits the phasing takes."""
    model: Literal["schweighart_sedwick", "clohessy_wiltshire"] = "schweighart_sedwick"
    """The linear model that gives each correction. A numerical forecast gives the miss."""
    aim_behind_m: Positive = 200.0
    """Where to stop behind the client. Phasing ends at 25 times this, and the first approach at 5 times."""
    keep_out_m: Positive = 100.0
    """No burn is made whose forecast passes within 1.3 times this."""
    max_pointing_error_rad: Positive = math.radians(1.0)
    """A burn is held while the thrust is further off."""

    @model_validator(mode="after")
    def _aims_outside(self) -> Self:
        if self.aim_behind_m < 1.5 * self.keep_out_m:
            raise SettingError("aim_behind_m", "must be at least one and a half times keep_out_m")
        return self

    def check(self, config: OnboardConfig) -> None:
        if not config.has(Thruster, Gnss):
            raise SettingError("clients", "a tour needs a thruster and a gnss under [devices]")
        if not spans_space(rotors_of(config)):
            raise SettingError("clients", "a tour needs wheels or CMGs about three axes")
        heard = [link.peer for link in config.all_of(Crosslink).values()]
        for client in self.clients:
            if client not in heard:
                raise SettingError("clients", f"no crosslink has the peer {client}{suggestion(client, heard)}")
