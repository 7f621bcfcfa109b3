"""The [[faults]] tables, and the occurrences that they give."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from plant.devices.base import DeviceModel
from plant.noise import generator
from spacemath.settings import Fraction, Positive, SettingError, Settings, SignedPerAxis, Texts, Time, suggestion

DEVICE_KINDS = ("off", "stuck", "bias", "scale", "noise", "spike", "delayed", "intermittent", "reversed", "drift")
OTHER_KINDS = {"link": ("drop", "corrupt", "duplicate", "delay", "cut"), "flightsw": ("restart",)}
ALL_KINDS = (*DEVICE_KINDS, "friction", "stuck_on", "rollover", *OTHER_KINDS["link"], "restart")
SIZED = ("bias", "scale", "noise", "spike", "delayed", "friction", "delay", "drift", "stuck_on")
BY_AXIS = ("off", "stuck", "bias", "scale", "noise", "spike", "reversed", "drift", "stuck_on")
CHANCES = {"spike": 0.05, "intermittent": 0.5, "drop": 0.05, "corrupt": 0.05, "duplicate": 0.05, "delay": 0.05}
LONGEST_DELAY_S = 60.0

Names = Annotated[Texts, Field(min_length=1)]


def kinds_of(device: DeviceModel) -> tuple[str, ...]:
    is_actuator = bool(device.command.words) and device.type != "power_switch"
    own = ["stuck_on"] * (is_actuator and not device.is_real) + ["rollover"] * (device.type == "gnss")
    return *device.fault_kinds(DEVICE_KINDS), *own


class FaultSettings(Settings):
    device: Names
    """A device's name, "link" or "flightsw", or a list of these."""
    kind: Names
    """A kind of fault, or a list of them."""
    at_s: Time | None = None
    """When a timed fault starts."""
    mean_gap_s: Positive | None = None
    """In its place, the mean of the random gap between faults that recur."""
    least_gap_s: Time | None = None
    """A fixed gap on top of that."""
    from_s: Time | None = None
    """When recurring faults begin."""
    duration_s: Positive | None = None
    """How long each lasts. A timed one lasts to the end by default."""
    size: SignedPerAxis | None = None
    """One number or three, in the device's own SI unit and axes. Each kind has a default."""
    axis: Literal["x", "y", "z"] | None = None
    """Confines the fault to one axis, such as one coil."""
    axis_share: Fraction | None = None
    """Of faults that recur, the share that strike one axis, drawn at random, where kind and device allow it."""
    long_share: Fraction | None = None
    """Of those on sensors, the share that last for `long_s` instead."""
    long_s: Positive | None = None
    """How long those last."""
    probability: Annotated[Fraction, Field(gt=0.0)] | None = None
    """The chance that it strikes each sample or message."""

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        for kind in self.kind:
            if kind not in ALL_KINDS:
                raise SettingError("kind", f"{kind} is no kind of fault{suggestion(kind, ALL_KINDS)}")
        self.only_with(
            "at_s", self.at_s is None, "mean_gap_s", "least_gap_s", "from_s", "axis_share", "long_share", "long_s"
        )
        self.only_with("axis", self.axis is None, "axis_share")
        if self.long_share is not None or self.long_s is not None:
            self.need("for long faults", "long_share", "long_s")
        if self.at_s is None:
            self.need("(or at_s)", "mean_gap_s")
        if self.kind == ["restart"]:
            self.only_with("kind", False, "duration_s")
        elif self.at_s is None:
            self.need("for a fault that recurs", "duration_s")
        for key, kinds in (("size", SIZED), ("axis", BY_AXIS), ("probability", CHANCES)):
            self.only_with(
                "kind",
                all(kind in kinds for kind in self.kind)
                if key != "probability"
                else any(k in kinds for k in self.kind),
                key,
            )
        if self.size is not None:
            self._check_size(self.size)
        return self

    def _check_size(self, size: tuple[float, float, float]) -> None:
        if size == ((1.0,) * 3 if self.kind == ["scale"] else (0.0,) * 3):
            raise SettingError("size", "would change nothing")
        if {"noise", "delayed", "friction", "delay"} & set(self.kind) and min(size) < 0.0:
            raise SettingError("size", "cannot be negative")
        if {"delayed", "delay"} & set(self.kind) and max(size) > LONGEST_DELAY_S:
            raise SettingError("size", f"is over the limit of {LONGEST_DELAY_S:g} s")

    def choices(self, devices: Mapping[str, DeviceModel], has_flightsw: bool) -> list[tuple[str, str]]:
        """Each device with each kind that applies to it. A word that is left with nothing to do is refused."""
        known: dict[str, Any] = {name: kinds_of(device) for name, device in devices.items()}
        known |= OTHER_KINDS if has_flightsw else {}
        for name in self.device:
            if name not in known:
                cause = (
                    "needs a [flightsw] table"
                    if name in OTHER_KINDS
                    else f"is not in the scenario{suggestion(name, known)}"
                )
                raise SettingError("device", f"{name} {cause}")
            if not set(known[name]) & set(self.kind):
                raise SettingError(
                    "kind", f"{' or '.join(self.kind)} would do nothing to {name}{suggestion('', known[name])}"
                )
            if self.axis and name in devices and devices[name].fault_values() != 3:
                raise SettingError("axis", f"means nothing to {name}")
        pairs = [(name, kind) for name in self.device for kind in self.kind if kind in known[name]]
        if idle := set(self.kind) - {kind for _, kind in pairs}:
            raise SettingError("kind", f"{min(idle)} would do nothing to {' or '.join(self.device)}")
        return pairs


class Occurrence(NamedTuple):
    start_s: float
    end_s: float
    device: str
    kind: str
    axis: str  # empty for all of them


def occurrences(
    fault: FaultSettings,
    pairs: list[tuple[str, str]],
    devices: Mapping[str, DeviceModel],
    seed: int,
    index: int,
    period_s: float,
) -> Iterator[Occurrence]:
    """In order of time. Random ones never overlap, and are drawn without replacement: every pair comes once before any comes again."""
    variety = generator(seed, f"faults.{index} variety")

    def lasting(start_s: float, name: str, kind: str) -> Occurrence:
        axis, span_s, device = str(fault.axis or ""), fault.duration_s or math.inf, devices.get(name)
        if device and kind in BY_AXIS and device.fault_values() == 3 and variety.random() < (fault.axis_share or 0.0):
            axis = "xyz"[variety.integers(3)]
        if device and fault.long_s and not device.command.words and variety.random() < (fault.long_share or 0.0):
            span_s = fault.long_s
        return Occurrence(start_s, start_s + max(period_s, 0.0 if kind == "restart" else span_s), name, kind, axis)

    if fault.at_s is not None:
        yield from (lasting(fault.at_s, *pair) for pair in pairs)
        return
    draw, time_s = generator(seed, f"faults.{index}"), fault.from_s or 0.0
    for at in itertools.chain.from_iterable(draw.permutation(len(pairs)) for _ in itertools.count()):
        occurrence = lasting(time_s + float(draw.exponential(fault.mean_gap_s or 0.0)), *pairs[at])
        yield occurrence
        time_s = occurrence.end_s + (fault.least_gap_s or 0.0)
