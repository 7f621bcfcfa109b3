"""The [flightsw.formation] table."""

from typing import Annotated, Literal

from pydantic import Field

from firmware_interfaces.datasheets import Crosslink, Gnss
from flightsw.actuators.allocation import rotors_of, spans_space
from flightsw.workshop import Briefing
from spacemath.settings import Flag, Number, Positive, SettingError, Settings, Text, suggestion

Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
Weight = Annotated[float, Field(strict=True, ge=1e6, le=1e20)]


class FormationSettings(Settings):
    peer: Text
    in_plane_m: Pair = [0.0, 0.0]
    out_of_plane_m: Pair = [0.0, 0.0]
    ahead_m: Number = 0.0
    reference: Literal["j2", "hill"] = "j2"
    drag_weight: Weight
    lift_weight: Weight
    density_kg_m3: Positive
    estimate_density: Flag = True
    update_s: Annotated[Positive, Field(ge=10.0)] = 120.0

    def check(self, briefing: Briefing) -> None:
        heard = [link.peer for link in briefing.all_of(Crosslink).values()]
        if self.peer not in heard:
            raise SettingError("peer", f"no crosslink has the peer {self.peer}{suggestion(self.peer, heard)}")
        if not (briefing.mass.panel and briefing.has(Gnss) and spans_space(rotors_of(briefing))):
            raise SettingError(
                "peer", "each craft of a formation needs spacecraft.panel, a gnss, and rotors about three axes"
            )
        if self.estimate_density and not briefing.mass.drag_area_m2:
            raise SettingError(
                "estimate_density", "needs spacecraft.drag_area_m2, the drag of the body beside the panel"
            )
