"""What every control law provides."""

from typing import Any, Self

from flightsw.actuators.coils import Coils
from flightsw.core.onboard_config import OnboardConfig
from spacemath.compiled import Floats, Task
from spacemath.settings import Settings


class Law(Settings):
    law: str
    """The control law."""

    def with_gains(self, config: OnboardConfig) -> Self:
        """These settings, with any gain that was left out worked out from craft and orbit."""
        return self


class DipoleLaw(Law):
    def build(self, coils: Coils) -> Task:
        """A task that writes computer.demand.dipole_A_m2."""
        raise NotImplementedError


class TorqueLaw(Law):
    """It knows nothing of the actuators. Its gains are designed through two rates, which every such law has."""

    def gains_for(self, attitude_per_s: Floats, rate_per_s: Floats, inertia: Floats) -> dict[str, Any]:
        """The gains with which, on each axis, a rate error dies at `rate_per_s` and then an angle at `attitude_per_s`."""
        raise NotImplementedError

    def build(self, period_s: float) -> Task:
        """A task that writes computer.demand.torque_N_m from the errors in computer.estimates."""
        raise NotImplementedError

    def without_memory(self, inertia: Floats) -> tuple["TorqueLaw", float]:
        """For linear analysis: a law with no state that acts like this one, and the delay that makes up the difference."""
        return self, 0.0

    @property
    def lacks_gains(self) -> bool:
        return any(value is None for _, value in self)

    def filled(self, gains: dict[str, Any]) -> Self:
        """These settings, with `gains` wherever they have none."""
        return self.changed(**{key: value for key, value in gains.items() if getattr(self, key) is None})
