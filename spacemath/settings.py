"""The base of every scenario table: strict types, no unknown keys, and quantities in the user's choice of unit."""

import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, Strict, model_validator
from pydantic_core import core_schema

from spacemath.constants import NS_PER_S
from spacemath.rotations import Quat, from_roll_pitch_yaw, normalised, squared_length
from spacemath.vectors import Vec3, norm, unit

LARGEST, LONGEST_S = 1e15, 1e9
DEGREE = math.pi / 180.0

# The SI ending of a key, and what may stand in its place with the factor to SI.
OTHER_UNITS = {
    "speed_rad_s": {"speed_rpm": math.pi / 30.0},
    "bias_rad_s": {"bias_deg_h": DEGREE / 3600.0},
    "instability_rad_s": {"instability_deg_h": DEGREE / 3600.0},
    "_rad_s": {"_deg_s": DEGREE},
    "_rad_s2": {"_deg_s2": DEGREE},
    "_rad_rts": {"_deg_rth": DEGREE / 60.0, "_deg_s_rthz": DEGREE},
    "_rad": {"_deg": DEGREE, "_arcsec": DEGREE / 3600.0},
    "_T": {"_uT": 1e-6, "_nT": 1e-9},
    "_T_rts": {"_uT_rts": 1e-6, "_nT_rts": 1e-9},
    "_kg_m2": {"_g_mm2": 1e-9, "_kg_mm2": 1e-6},
    "_m": {"_mm": 1e-3},
}
_NO_LENGTHS = "_N_m", "_A_m", "_kg_m", "_per_m"


class SettingError(ValueError):
    """A fault in the scenario at `key`, a dotted path from the table that raises it.

    `idle_by` names the key whose value leaves this one without effect.
    """

    def __init__(self, key: str, cause: str, idle_by: str | None = None) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause, self.idle_by = key, cause, idle_by


@contextmanager
def errors_under(table: str) -> Iterator[None]:
    """Prefix the key of any SettingError with the path of its table, which ends in a dot."""
    try:
        yield
    except SettingError as error:
        raise SettingError(table + error.key, error.cause, error.idle_by and table + error.idle_by) from None


def _counted(count: int, spread: bool = False) -> BeforeValidator:
    def check(value: Any) -> Any:
        if spread and not isinstance(value, list | tuple):
            return (value,) * count
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"should be {'one number or ' if spread else ''}a list of {count} numbers")
        return value

    numbers = Annotated[list[float | list[float]], Field(min_length=count, max_length=count)]
    return BeforeValidator(check, json_schema_input_type=float | numbers if spread else numbers)


def _direction(vector: Vec3) -> Vec3:
    if norm(vector) == 0.0:
        raise ValueError("a direction cannot be zero")
    return vector if abs(norm(vector) - 1.0) < 1e-14 else unit(vector)


def _rotation(q: Quat) -> Quat:
    length = math.sqrt(squared_length(q))
    if abs(length - 1.0) > 0.01:
        raise ValueError(f"a rotation has length 1, not {length:.4g}")
    return q if abs(length - 1.0) < 1e-14 else normalised(q)  # so that a saved scenario reads back bit for bit


Number = Annotated[float, Strict(), Field(gt=-LARGEST, lt=LARGEST)]
Positive = Annotated[float, Strict(), Field(gt=0.0, lt=LARGEST)]
NonNegative = Annotated[float, Strict(), Field(ge=0.0, lt=LARGEST)]
Fraction = Annotated[float, Strict(), Field(ge=0.0, le=1.0)]
SignedFraction = Annotated[float, Strict(), Field(gt=-1.0, le=1.0)]
Time = Annotated[float, Strict(), Field(ge=0.0, le=LONGEST_S)]
Count = Annotated[int, Strict(), Field(ge=0, lt=2**63)]
Flag = Annotated[bool, Strict()]
Text = Annotated[str, Field(min_length=1, max_length=1000)]
Texts = Annotated[
    list[Text],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value, json_schema_input_type=str | list[str]),
    Field(max_length=1100),
]
Vector = Annotated[tuple[Number, Number, Number], _counted(3)]
PerAxis = Annotated[tuple[NonNegative, NonNegative, NonNegative], _counted(3, spread=True)]
SignedPerAxis = Annotated[tuple[Number, Number, Number], _counted(3, spread=True)]
Matrix = Annotated[tuple[Vector, Vector, Vector], _counted(3)]
Direction = Annotated[Vector, AfterValidator(_direction)]
Rotation = Annotated[tuple[Number, Number, Number, Number], _counted(4), AfterValidator(_rotation)]


class Settings(BaseModel):
    """The string under each field describes that key. The manual's tables and `hil schema` are made from those."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True, serialize_by_alias=True)

    @classmethod
    @cache
    def spellings(cls) -> dict[str, str]:
        """Every key this table accepts, and the SI key it stands for."""
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        return {spelling: key for key in keys for spelling in (key, *other_spellings(key))}

    @model_validator(mode="before")
    @classmethod
    def _in_si(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        converted: dict[str, Any] = {}
        for given, value in table.items():
            key = cls.spellings().get(given)
            if key is None:
                raise SettingError(given, f"unknown key{suggestion(given, cls.spellings())}")
            if key in converted:
                raise SettingError(given, f"gives {key} a second time; keep one form")
            converted[key] = value if given == key else _convert(given, key, value)
        return converted

    def only_with(self, switch: str, effective: bool, *keys: str) -> None:
        """Refuse keys that the value of `switch` leaves without effect."""
        for key in keys:
            if not effective and getattr(self, key) is not None:
                raise SettingError(key, f"has no effect with {switch} = {getattr(self, switch)!r}", idle_by=switch)

    def need(self, why: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is None:
                raise SettingError(key, f"is needed {why}")

    def changed(self, **values: Any) -> Self:
        return self.model_copy(update=values)


@dataclass(frozen=True, eq=False)
class OneOf:
    """The annotation for a table whose `selector` key picks its Settings class."""

    selector: str
    choices: Mapping[str, Any]
    default: str | None = None

    def __get_pydantic_core_schema__(self, _source: Any, _handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self._pick)

    def _pick(self, table: Any) -> Any:
        selector, choices = self.selector, self.choices
        if isinstance(table, Settings):
            return table
        if not isinstance(table, dict):
            raise ValueError("should be a table")
        name = table.get(selector, self.default)
        if not isinstance(name, str) or name not in choices:
            raise SettingError(selector, f"should be one of {', '.join(choices)}")
        for key in table.keys() - choices[name].spellings().keys():
            if any(key in other.spellings() for other in choices.values()):
                hint = suggestion(key, choices[name].spellings())
                raise SettingError(key, f"has no effect with {selector} = {name!r}{hint}", idle_by=selector)
        return choices[name].model_validate({**table, selector: name})


def other_spellings(key: str) -> dict[str, float]:
    """The other units that an SI key may be given in, with their factors."""
    if key.endswith("_wxyz"):
        return {key.removesuffix("_wxyz") + "_rpy_deg": DEGREE}
    return {
        key.removesuffix(ending) + other: factor
        for ending, others in OTHER_UNITS.items()
        for other, factor in others.items()
        if key.endswith(ending) and not key.endswith(_NO_LENGTHS)
    }


def si_key(key: str) -> str:
    """The SI spelling of a key given in any unit."""
    if key.endswith("_rpy_deg"):
        return key.removesuffix("_rpy_deg") + "_wxyz"
    for ending, others in OTHER_UNITS.items():
        for other in others:
            if key.endswith(other):
                return key.removesuffix(other) + ending
    return key


def _convert(given: str, key: str, value: Any) -> Any:
    factor = other_spellings(key)[given]
    numbers = value if isinstance(value, list | tuple) else [value]
    if key.endswith("_kg_m2") and any(isinstance(row, list | tuple) for row in numbers):
        return [_convert(given, key, row) for row in numbers]
    if not all(type(number) in (int, float) and abs(number) < LARGEST for number in numbers):
        raise SettingError(given, f"should hold finite numbers, not {value!r:.60}")
    scaled = [number * factor for number in numbers]
    if key.endswith("_wxyz"):
        if len(scaled) != 3:
            raise SettingError(given, "should be [roll, pitch, yaw]")
        return from_roll_pitch_yaw((scaled[0], scaled[1], scaled[2]))
    return scaled if numbers is value else scaled[0]


def suggestion(word: str, valid: Iterable[str]) -> str:
    """The end of an error message: the nearest valid word, or else the first few."""
    names = list(valid)
    lowered = {name.lower(): name for name in names}
    if "stability" in word.lower():  # it is not the bias, however alike they look
        lowered = {low: name for low, name in lowered.items() if "stability" in low}
    if nearest := difflib.get_close_matches(word.lower()[:100], lowered, n=1, cutoff=0.5):
        return f"; did you mean {lowered[nearest[0]]}?"
    rest = f" and {len(names) - 25} more" if len(names) > 25 else ""
    return f"; choose from {', '.join(names[:25])}{rest}" if names else ""


def to_ns(seconds: float) -> int:
    return round(seconds * NS_PER_S)


def whole_ticks(key: str, seconds: float, period_s: float) -> int:
    """How many flight periods make `seconds`, which must be a whole number of them."""
    if seconds > LONGEST_S:
        raise SettingError(key, f"gives {seconds:g} s, which is beyond the limit of {LONGEST_S:g} s")
    ticks = round(seconds / period_s)
    if ticks < 1 or abs(ticks * period_s - seconds) > 1e-6 * seconds:
        raise SettingError(key, f"gives {seconds:g} s, which is not a whole number of flight periods ({period_s:g} s)")
    return ticks
