"""The [[requirements]] tables, and the [recovery] table."""

from typing import Literal, Self

from pydantic import model_validator

from spacemath.settings import Flag, Number, Positive, SettingError, Settings, Text, Time


class Requirement(Settings):
    name: Text
    """For the report."""
    signal: Text
    """One of those that `hil check FILE --signals` lists."""
    below: Number | None = None
    """The upper bound, in the signal's unit."""
    above: Number | None = None
    """The lower bound. At least one is needed."""
    from_s: Time = 0.0
    """The start of its window."""
    until_s: Time | None = None
    """The end of its window. By default it is the end of the run."""
    after_fault_s: Time | None = None
    """It is not judged during a fault, nor for this long after."""
    after_change_s: Time | None = None
    """It is not judged for this long after a fault begins or ends. It so holds through a fault that lasts."""
    mean: Flag | None = None
    """Whether the window's mean is judged, in place of every tick."""
    stability_s: Positive | None = None
    """Judges how far the signal strays from its own mean over a sliding window of this length. The signal may then be a
    whole vector, such as `truth.attitude_error_deg`."""
    statistic: Literal["peak", "rms"] | None = None
    """How that straying is measured, by its peak unless you say otherwise."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        self.only_with("stability_s", self.stability_s is not None, "statistic")
        if self.above is None:
            self.need("(or above)", "below")
        elif self.below is not None and self.above >= self.below:
            raise SettingError("above", f"leaves no room under below = {self.below:g}")
        return self

    @property
    def needs_real_time(self) -> bool:
        return self.signal.startswith("timing.")

    @property
    def judged(self) -> str:
        """The column of the telemetry that is held against the bounds."""
        return (
            f"stability.{self.statistic or 'peak'}.{self.stability_s:g}s.{self.signal}"
            if self.stability_s
            else self.signal
        )

    def wording(self) -> str:
        bounds = [
            f"{word} {bound:g}" for word, bound in (("above", self.above), ("below", self.below)) if bound is not None
        ]
        start = f" from {self.from_s:.10g} s" if self.from_s else ""
        end = "" if self.until_s is None else f" until {self.until_s:.10g} s"
        grace = "" if self.after_fault_s is None else f", except during a fault and {self.after_fault_s:.10g} s after"
        if self.after_change_s is not None:
            grace += f", except for {self.after_change_s:.10g} s after a fault begins or ends"
        straying = f"the {self.statistic or 'peak'} straying in {self.stability_s:g} s of " if self.stability_s else ""
        return f"{'the mean of ' if self.mean else ''}{straying}{self.signal} {' and '.join(bounds)}{start}{end}{grace}"


class RecoverySettings(Settings):
    rate_deg_s: Positive
    """The craft is unsafe if it passes this rate once a fault has struck."""
    pointing_deg: Positive | None = None
    """It has recovered if it ends within this of its target."""
    final_rate_deg_s: Positive | None = None
    """In its place, the rate within which a craft that does not point must end."""

    @model_validator(mode="after")
    def _has_a_goal(self) -> Self:
        self.only_with("pointing_deg", self.pointing_deg is None, "final_rate_deg_s")
        if self.pointing_deg is None:
            self.need("(or pointing_deg)", "final_rate_deg_s")
        return self
