"""How far a tour has got, as non-volatile memory keeps it."""

from dataclasses import dataclass

from flightsw.missions.tour.burn_control import Stage


@dataclass
class Progress:
    """Every leg steers by what it measures, so these few numbers are enough to take one up again."""

    left_s: float  # when the craft set out for its present client
    arrivals: int = 0
    stage: Stage = Stage.WAITING
    stage_began_s: float = 0.0
    stage_mass_kg: float = 0.0
    perigee_s: float | None = None  # of the phasing's first burn
    period_s: float = 0.0  # between its burns
