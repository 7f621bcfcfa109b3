"""The [flightsw.formation] table."""

from typing import Annotated, Literal

from pydantic import Field

from firmware_interfaces.datasheets import Crosslink, Gnss
from flightsw.actuators.allocation import rotors_of
from flightsw.core.computer import spans_space
from flightsw.core.onboard_config import OnboardConfig
from spacemath.settings import Flag, Number, Positive, SettingError, Settings, Text, suggestion

Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
Weight = Annotated[float, Field(strict=True, ge=1e6, le=1e20)]


class FormationSettings(Settings):
    peer: Text
    """The other craft, by its name under `[others]`."""
    in_plane_m: Pair = [0.0, 0.0]
    """[c₂, c₃] of the reference, which is 2c₂·cos − 2c₃·sin + c₄ ahead and c₂·sin + c₃·cos up."""
    out_of_plane_m: Pair = [0.0, 0.0]
    """[c₅, c₆] of the reference, which is c₅·sin + c₆·cos along the orbit normal."""
    ahead_m: Number = 0.0
    """c₄ of the reference."""
    reference: Literal["j2", "hill"] = "j2"
    """"j2" is phased by the argument of latitude, which allows for J2 and decay. "hill" is phased by time."""
    drag_weight: Weight
    """The LQR's r_x, from `hil design formation`."""
    lift_weight: Weight
    """Its r_yz."""
    density_kg_m3: Positive
    """The air's density, as assumed."""
    estimate_density: Flag = True
    """Whether to estimate it from the orbit's loss of energy, which needs `spacecraft.drag_area_m2`."""
    update_s: Annotated[Positive, Field(ge=10.0)] = 120.0
    """The time between new attitudes."""

    def check(self, config: OnboardConfig) -> None:
        heard = [link.peer for link in config.all_of(Crosslink).values()]
        if self.peer not in heard:
            raise SettingError("peer", f"no crosslink has the peer {self.peer}{suggestion(self.peer, heard)}")
        if not (config.mass.panel and config.has(Gnss) and spans_space(rotors_of(config))):
            raise SettingError(
                "peer", "each craft of a formation needs spacecraft.panel, a gnss, and rotors about three axes"
            )
        if self.estimate_density and not config.mass.drag_area_m2:
            raise SettingError(
                "estimate_density", "needs spacecraft.drag_area_m2, the drag of the body beside the panel"
            )
