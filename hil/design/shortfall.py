"""Why a craft does not point, from the flights in which it failed to."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from flightsw.core.computer import Mode
from hil.runs.trial import Trial

ERROR = "truth.pointing_error_deg"
_TORQUES = {"gravity": "The gravity gradient", "air": "The air", "light": "Sunlight", "residual": "The residual dipole"}
SIGNALS = [ERROR, "truth.knowledge_error_deg", "flightsw.attitude_valid", "flightsw.saturated", "flightsw.mode"]
SIGNALS += [f"truth.{name}_torque_N_m" for name in _TORQUES]


def reasons(flights: Sequence[Trial], by_rotors: bool, held_off_rad: float) -> Iterator[str]:
    """`held_off_rad` is how far the known torques alone would hold the linear loop from its target."""
    if abort := next(filter(None, (flight.outcome["abort"] for flight in flights)), None):
        yield f"A flight aborted {abort}."
        return
    late = {name: np.concatenate([np.array_split(each.columns[name], 5)[-1] for each in flights]) for name in SIGNALS}
    error, knowledge, valid, saturated = (late[name].mean() for name in SIGNALS[:4])
    if valid < 0.9:
        yield f"Flight software had no attitude for {1.0 - valid:.0%} of the time. Its sensors are at fault, not its gains."
    elif knowledge > 0.5 * error:
        yield f"The attitude estimate was itself {knowledge:.2g}° wrong. No gains can point better than the sensors know."
    elif saturated > 0.1:
        yield f"The actuators were saturated for {saturated:.0%} of the time. Check them with `hil design torques`."
    elif (fallen := np.mean(late["flightsw.mode"] != Mode.POINTING)) > 0.1:
        yield f"The mode manager kept the craft out of pointing for {fallen:.0%} of the time; a run's events say why."
    else:
        torques = {words: late[f"truth.{name}_torque_N_m"].mean() for name, words in _TORQUES.items()}
        worst = max(torques, key=torques.__getitem__)
        yield f"The actuators had room to spare, and the attitude was known to {knowledge:.2g}°."
        yield f"{worst} gives the largest disturbance, {torques[worst]:.2g} N·m."
        if held_off_rad > math.radians(2.0):
            yield (
                f"The target is no equilibrium of the gravity gradient, which alone holds the craft {math.degrees(held_off_rad):.0f}° "
                "off it with the best gains. Put the principal axes along the target's."
            )
        if not by_rotors:
            yield "Coils give no torque along the field, however strong they are. A spin or a wheel would give that stiffness."
