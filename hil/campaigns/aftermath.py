"""What became of a craft after one fault: who was blamed and when, how far it strayed, and whether it came back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_interfaces.events import Event
from spacemath.compiled import Floats

SIGNALS = ["truth.rate_norm_deg_s", "truth.pointing_error_deg"]
LAST_SHARE = 0.1  # of a run, for which the craft must have been back
OUTCOMES = "recovered", "degraded", "wrongly blamed", "unsafe"


@dataclass(frozen=True)
class Limits:
    rate_deg_s: float
    first_rate_deg_s: float  # for a fault that strikes while it still tumbles
    calm_s: float  # from when the healthy craft keeps the former
    pointing_deg: float | None  # None if it never points
    final_rate_deg_s: float  # in its place


def aftermath(limits: Limits, fault: dict[str, Any], rows: Floats, events: Sequence[Event]) -> dict[str, Any]:
    """`rows` has the time and then SIGNALS."""
    start_s, (times, rates, errors) = fault["at_s"], rows[:3, rows[0] >= min(fault["at_s"], rows[0, -1])]
    blames = [event for event in events if event.name == "fault" and event.t_s >= start_s]
    own = [event.t_s - start_s for event in blames if event.device == fault["device"]]
    out: dict[str | None, int] = {}
    for event in (event for event in events if event.name in ("fault", "recovered")):
        out[event.device] = out.get(event.device, 0) + (1 if event.name == "fault" else -1)
    innocent = sorted(name for name, count in out.items() if name and count > 0 and name != fault["device"])

    is_away = rates > limits.final_rate_deg_s if limits.pointing_deg is None else ~(errors <= limits.pointing_deg)
    back_s = float(times[is_away].max(initial=start_s))
    is_back = back_s < times[-1] * (1.0 - LAST_SHARE)
    is_unsafe = not rates.max() <= (limits.rate_deg_s if start_s >= limits.calm_s else limits.first_rate_deg_s)
    return {
        "outcome": OUTCOMES[3 if is_unsafe else 2 if innocent else 0 if is_back else 1],
        "detected_after_s": own[0] if own else None,
        "blamed": ", ".join(dict.fromkeys(event.device or "" for event in blames)),
        "left_isolated": ", ".join(innocent),
        "worst_rate_deg_s": float(np.nan_to_num(rates.max())),
        "worst_pointing_deg": None if limits.pointing_deg is None else float(np.nan_to_num(errors.max())),
        "recovered_after_s": back_s - start_s if is_back else None,
    }
