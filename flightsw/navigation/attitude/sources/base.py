"""What every kind of source is given, and what it gives back.

`build(context)` returns a `Kind`, whose task is a kernel of the kind's own record and the `Mekf`. On each tick that kernel
compares any new sample with the estimate, fills in the innovation, and fuses the sample if it is inside the gate and the
device is healthy. It owns the states that it has asked for, and takes their corrections itself.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from flightsw.core.build_context import BuildContext
from flightsw.navigation.attitude.acquisition import Followed
from flightsw.navigation.attitude.rates import ATTITUDE
from flightsw.navigation.innovation import AttitudeInnovation
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing.vectors import Sensing
from spacemath.compiled import Task


class Kind(NamedTuple):
    task: Task
    innovations: dict[str, AttitudeInnovation]  # by the device's name


@dataclass
class SourceContext:
    flight: BuildContext
    sensing: Sensing
    settings: NavigationSettings
    size: int  # of the filter's state so far
    followed: list[Followed] = field(default_factory=list)

    def add_states(self, count: int) -> int:
        """Returns the place of the first."""
        self.size += count
        return self.size - count

    def follow(self, turning_rad_s: float = 0.0) -> Followed:
        """A direction for the filter to follow until it has an attitude. The first takes the attitude's own place."""
        self.followed.append(
            Followed(at=self.add_states(3) if self.followed else ATTITUDE, turning_rad_s=turning_rad_s)
        )
        return self.followed[-1]
