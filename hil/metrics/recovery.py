"""What became of a craft after its faults: who was blamed and when, how far it strayed, and whether it came back."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from firmware_interfaces.events import Event
from hil.scenario.faults import FaultSettings
from hil.scenario.requirements import RecoverySettings
from spacemath.compiled import Floats

SIGNALS = ["truth.rate_norm_deg_s", "truth.pointing_error_deg"]
LAST_SHARE = 0.1  # of a run, for which the craft must have been back
OUTCOMES = "recovered", "degraded", "wrongly blamed", "unsafe"


class Recovery:
    """It follows the logged rows from the first fault on. To be given a row or an event twice changes nothing."""

    def __init__(self, limits: RecoverySettings, faults: Sequence[FaultSettings]) -> None:
        self._limits, self._faulted = limits, {name for fault in faults for name in fault.device}
        self._start_s = min(fault.at_s or fault.from_s or 0.0 for fault in faults)
        self._end_s, self._away_s = -np.inf, self._start_s
        self._worst_rate = self._worst_error = 0.0
        self._isolations: dict[int, Event] = {}  # by identity, since two may be equal

    def follow(self, rows: Floats, events: Iterable[Event]) -> None:
        """`rows` has the time and then SIGNALS."""
        limits, (times, rates, errors) = self._limits, rows[:, rows[0] >= self._start_s]
        is_near = rates <= limits.final_rate_deg_s if limits.pointing_deg is None else errors <= limits.pointing_deg
        self._end_s, self._away_s = times.max(initial=self._end_s), times[~is_near].max(initial=self._away_s)
        self._worst_rate, self._worst_error = rates.max(initial=self._worst_rate), errors.max(initial=self._worst_error)
        self._isolations |= {id(event): event for event in events if event.name in ("fault", "recovered")}

    def summary(self, aborted: bool) -> dict[str, Any]:
        """Its entry in summary.json."""
        limits, start_s, events = self._limits, self._start_s, self._isolations.values()
        blames = [event for event in events if event.name == "fault" and event.t_s >= start_s]
        own = [event.t_s - start_s for event in blames if event.device in self._faulted]
        out = Counter(event.device for event in events if event.name == "fault")
        out -= Counter(event.device for event in events if event.name == "recovered")
        innocent = ", ".join(sorted(name for name in out if name and name not in self._faulted))
        is_back = self._away_s < self._end_s * (1.0 - LAST_SHARE)
        near = f"{limits.final_rate_deg_s:.3g}°/s" if limits.pointing_deg is None else f"{limits.pointing_deg:.3g}°"
        rate = f"it reached {self._worst_rate:.4g}°/s, where {limits.rate_deg_s:.4g} is the limit"
        if aborted or self._end_s < start_s:
            outcome, finding = "aborted" if aborted else "not judged", "the run ended too soon"
        elif not self._worst_rate <= limits.rate_deg_s:
            outcome, finding = "unsafe", rate
        elif innocent:
            outcome, finding = "wrongly blamed", f"{innocent} ended in isolation, with no fault"
        elif is_back:
            outcome, finding = "recovered", f"{rate}, and stayed within {near} from {self._away_s:.10g} s"
        else:
            outcome, finding = "degraded", f"{rate}, but was not within {near} at {self._away_s:.10g} s"
        return {
            "outcome": outcome,
            "detected_after_s": own[0] if own else None,
            "blamed": ", ".join(dict.fromkeys(event.device or "" for event in blames)),
            "left_isolated": innocent,
            "worst_rate_deg_s": float(np.nan_to_num(self._worst_rate)),
            "worst_pointing_deg": None if limits.pointing_deg is None else float(np.nan_to_num(self._worst_error)),
            "recovered_after_s": float(self._away_s - start_s) if is_back else None,
            "passed": outcome in OUTCOMES[:2],
            "finding": finding,
        }
