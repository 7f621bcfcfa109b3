"""From a wanted difference in drag and lift to the tilt of two panels. Forces are in units of ρV²S."""

from spacemath.compiled import Record, kernel
from spacemath.panel import drag_of, lift_of
from spacemath.vectors import clamp

SEARCH_STEPS = 100


class Panels(Record):
    specular: float
    thermal: float


@kernel
def _sine_for(panels: Panels, drag: float) -> float:
    low, high = 0.0, 1.0
    for _ in range(24):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if drag_of(middle, panels.specular, panels.thermal) < drag else (low, middle)
    return low


@kernel
def tilts_for(panels: Panels, drag: float, lift: float) -> tuple[float, float]:
    """sin θ of the panel that drags less and of the one that drags more. Their lifts are opposed, so they add in the difference.

    Drag comes first. Both then tilt further until there is enough lift, or all that there can be with that drag. So a
    small demand keeps both near edge-on, which spares the orbit, and matters little if the two craft disagree about it.
    """
    most = drag_of(1.0, panels.specular, panels.thermal)
    drag = clamp(drag, 0.0, most)
    best, found = -1.0, (0.0, 0.0)
    for step in range(SEARCH_STEPS + 1):
        shared = (most - drag) * (step / SEARCH_STEPS) ** 2
        less, more = _sine_for(panels, shared), _sine_for(panels, shared + drag)
        given = lift_of(less, panels.specular, panels.thermal) + lift_of(more, panels.specular, panels.thermal)
        if given <= best:
            break
        best, found = given, (less, more)
        if given >= lift:
            break
    return found
