"""What the JSON in a result's folder must hold for it to be read. Later releases may add to it."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from hil.errors import InputError


class Shape(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)

    @classmethod
    def check(cls, content: Any, path: Path) -> None:
        try:
            cls.model_validate(content)
        except ValidationError as findings:
            first = findings.errors()[0]
            raise InputError(f"{path}: is damaged: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None

    @classmethod
    def fits(cls, content: Any) -> bool:
        try:
            cls.model_validate(content)
        except ValidationError:
            return False
        return True


class Rule(Shape):
    name: str
    signal: str
    wording: str
    above: float | None
    below: float | None
    from_s: float
    until_s: float | None


class Finding(Shape):
    passed: bool
    finding: str
    worst: float | None
    settled_s: float | None


class Verdict(Rule, Finding):
    worst_at_s: float | None
    first_breach_s: float | None
    mean: bool | None


class Spread(Shape):
    median: float
    p99: float
    worst: float
    histogram: list[list[float]]


class Timing(Shape):
    speed: float
    missed_deadlines: float
    jitter_s: float
    lateness_s: Spread
    latency_s: Spread


class Recovery(Shape):
    passed: bool
    outcome: str
    finding: str


class OpeningSummary(Shape):
    name: str
    status: Literal["incomplete", "passed", "failed", "aborted"]
    passed: bool
    requirements: list[Verdict]
    description: str | None = None
    warnings: list[str] = []
    lost_devices: list[str] = []
    unsafe_devices: list[str] = []
    file_sizes: dict[str, int] = {}
    recovery: Recovery | None = None


class Summary(OpeningSummary):
    release: str
    epoch: str
    seed: int
    link: str
    abort: str | None
    simulated_s: float
    loop_wall_s: float
    timing: Timing | None = None


class Manifest(Shape):
    name: str
    release: str
    fingerprint: str
    runs: int
    pass_rate: float
    duration_s: float
    signals: list[str]
    requirements: list[Rule]
    not_judged: list[Rule] = []
    shortcomings: list[str] = []


class CaseResult(Shape):
    case: int
    status: str
    error: str | None
    inputs: dict[str, Any]
    overrides: dict[str, Any]
    requirements: list[Finding] = []
    final: list[float | None] = []
    warnings: list[str] = []
