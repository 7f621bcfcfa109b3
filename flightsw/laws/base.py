"""What every control law provides."""

from typing import Self

from flightsw.coils import Coils
from flightsw.workshop import Briefing, Workshop
from spacemath.compiled import Task
from spacemath.settings import Settings


class Law(Settings):
    law: str

    def with_gains(self, briefing: Briefing) -> Self:
        """These settings, with any gain that was left out worked out from craft and orbit."""
        return self

    def build(self, shop: Workshop, coils: Coils) -> Task:
        """A task that writes computer.demand."""
        raise NotImplementedError
