"""The [flightsw.tour] table."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_interfaces.datasheets import Crosslink, Gnss, Thruster
from flightsw.actuators.allocation import rotors_of, spans_space
from flightsw.workshop import Briefing
from spacemath.settings import Count, Flag, Positive, SettingError, Settings, Text, suggestion

ThrustLaw = Literal["meridian", "normal"]


class TourSettings(Settings):
    clients: list[Text] = Field(min_length=1, max_length=31)
    thrust_law: ThrustLaw = "normal"
    plane_change_s: Positive
    rendezvous: Flag = True
    phasing_orbits: Annotated[Count, Field(ge=1, le=1000)] = 10
    model: Literal["schweighart_sedwick", "clohessy_wiltshire"] = "schweighart_sedwick"
    aim_behind_m: Positive = 200.0
    keep_out_m: Positive = 100.0
    max_pointing_error_rad: Positive = math.radians(1.0)

    @model_validator(mode="after")
    def _aims_outside(self) -> Self:
        if self.aim_behind_m < 1.5 * self.keep_out_m:
            raise SettingError("aim_behind_m", "must be at least one and a half times keep_out_m")
        return self

    def check(self, briefing: Briefing) -> None:
        if not briefing.has(Thruster, Gnss):
            raise SettingError("clients", "a tour needs a thruster and a gnss under [devices]")
        if not spans_space(rotors_of(briefing)):
            raise SettingError("clients", "a tour needs wheels or CMGs about three axes")
        heard = [link.peer for link in briefing.all_of(Crosslink).values()]
        for client in self.clients:
            if client not in heard:
                raise SettingError("clients", f"no crosslink has the peer {client}{suggestion(client, heard)}")
