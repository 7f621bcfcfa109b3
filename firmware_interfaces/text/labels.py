"""What the words beside a number say: its axis, its sensor and its unit. Only whole words count."""

import math
import re
from functools import lru_cache
from typing import Literal, NamedTuple

Sensor = Literal["magnetometer", "gyro", "other"]

_LONG_PREFIXES = {"femto": 1e-15, "pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "deci": 0.1, "kilo": 1e3}  # fmt: skip
_PREFIXES = _LONG_PREFIXES | {"u" if name == "micro" else name[0]: factor for name, factor in _LONG_PREFIXES.items()}
_PREFIX = rf"(?<![^ ])(?:(?P<apart>{'|'.join(_LONG_PREFIXES)}|(?<= )[mun]) |(?P<joined>{'|'.join(_PREFIXES)}))?"
_END = r"(?![^ ])"
_ANGLE, _PER = r"(?P<angle>deg(?:ree)?s?|rad(?:ian)?s?)", r"(?: / | per | ?p ?| |(?=sec|h))"
_SPAN = r"(?P<span>s|secs?|seconds?|h|hrs?|hours?|min|minutes?)"
_RATE = re.compile(rf"{_PREFIX}(?:{_ANGLE}{_PER}{_SPAN}|(?P<short>dps|dph|rpm)){_END}(?! \^-?2| / )")
_BARE_ANGLE = re.compile(rf"{_PREFIX}{_ANGLE}{_END}(?! / | per )")
_FIELD = re.compile(rf"{_PREFIX}(?P<name>teslas?|gauss|gs|ga|gamma|(?<=.)[tg]){_END}(?! / | per | s{_END})")
_SURE_FIELD = re.compile(r"\b([un]t|[a-z]*teslas?|[a-z]*gauss|(micro|nano|milli) t)\b")
_OTHER_UNITS = re.compile(r"\b(m / s\w*|m s\w*|mps2?|ms2|[hk]?pa|deg ?[cf]|celsius|m?v|m?a|hz)\b")
_TIME_UNIT = re.compile(r"\b(?:(milli|m)|(micro|u)|(nano|n))? ?(?:s|secs?|seconds?)\b")
_COUNTS = re.compile(r"\b(counts?|lsbs?|adc|digits?)\b")
_FACTOR = re.compile(r"(?<![^ ])(x?10+|\d+\.\d+|e|\^-?[3-9])(?![^ ])")

_GYRO = r"gyr[a-z]*|rates?|omega|ang(?:ular)? ?(?:vel[a-z]*|speed)|rot(?:ation)?"
_MAGNETOMETER = r"mag(?:n|net[a-z]*)?|field|compass|flux"
_OTHER = (
    r"acc[a-z]*|grav[a-z]*|orientation|attitude|quat[a-z]*|euler|angles?(?! rate)|pos(?:ition)?|temp[a-z]*|sun|dipole"
)
_DERIVED = r"bias|offset|drift|cov[a-z]*|sigma|std|var|err(?:or)?|truth|flightsw|command"
_INITIALS: dict[str, Sensor] = {
    "g": "gyro", "gy": "gyro", "w": "gyro",
    "m": "magnetometer", "b": "magnetometer", "h": "magnetometer",
    "a": "other", "ac": "other", "q": "other",
}  # fmt: skip
_STEM = "|".join([_GYRO, _MAGNETOMETER, _OTHER, _DERIVED, "raw", *_INITIALS])
_GLUED_AXIS = re.compile(rf"\b({_STEM})([xyz])\b(?<!\bgy)|\b([xyz])({_GYRO}|{_MAGNETOMETER}|{_OTHER})\b")
_TIME = re.compile(
    r"\b(t|ts|time[a-z]*|[a-z]*stamp|elapsed|uptime|utc|epoch|clock|zeit|millis|micros|nanos|[mun]s|secs?|seconds?)\b"
)
_PLAIN = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "º": "deg", "ω": " omega ", "²": "2", "¹": "1", "⁻": "^-"})


class Unit(NamedTuple):
    name: str
    factor: float  # to SI


@lru_cache(maxsize=4096)
def words_of(label: str) -> str:
    """In lower case and spaced, so that MagX, mag_x and magx are the same."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", label.translate(_PLAIN)).lower()
    words = " ".join(re.findall(r"[^\W\d_]+\d*|\d+(?:\.\d+)?|/|\^-?\d", spaced))
    words = _GLUED_AXIS.sub(lambda found: " ".join(filter(None, found.groups())), words)
    return words if re.search(r"\b[xyz]\b", words) else re.sub(r"\bgy\b", "g y", words)  # as against "gy x"


def axis_of(label: str) -> str | None:
    axes = set(re.findall(r"\b[xyz]\b", words_of(label)))
    return axes.pop() if len(axes) == 1 else None


def stem_of(label: str) -> str:
    """What the labels of one sensor's axes have in common."""
    return re.sub(r"\b[xyz]\b", "", words_of(label))


def is_derived(label: str) -> bool:
    """Whether it names something worked out from readings, such as a bias."""
    return bool(re.search(rf"\b({_DERIVED})\b", words_of(label)))


def sensor_of(label: str) -> Sensor | None:
    """None if the label does not say."""
    words = words_of(label)
    clues: list[tuple[Sensor, object]] = [  # a unit counts for more than a name
        ("gyro", _RATE.search(words)),
        ("magnetometer", _SURE_FIELD.search(words)),
        ("other", _OTHER_UNITS.search(re.sub(r"^m?a\b", "", words)) or re.search(rf"\b({_OTHER})\d*\b", words)),
        ("gyro", re.search(rf"\b({_GYRO})\d*\b", words)),
        ("magnetometer", re.search(rf"\b({_MAGNETOMETER})\d*\b", words)),
    ]
    if said := [sensor for sensor, clue in clues if clue]:
        return said[0]
    unbracketed = words_of(re.sub(r"[(\[]\w[)\]](?= *[XYZxyz]\b)", "", label))  # in "a (g) x", g is a unit
    initials = re.findall(r"(?:^|\b(?=\w+ [xyz]\b))([a-z]+)\d*\b", unbracketed)
    in_gravities: Sensor | None = "other" if re.search(r"\bg\W*$", label) else None  # gauss is G
    return next((_INITIALS[word] for word in reversed(initials) if word in _INITIALS), in_gravities)


def is_counts(label: str) -> bool:
    """Whether it says that the numbers are in steps of the sensor's own, or in a multiple of some unit."""
    words = words_of(label)
    return bool(_COUNTS.search(words) or (_FACTOR.search(words) and is_unit(label)))


def unit_in(label: str, sensor: Sensor) -> Unit | None:
    words = words_of(label)
    found = _FIELD.search(words) if sensor == "magnetometer" else _RATE.search(words) or _BARE_ANGLE.search(words)
    if found is None:
        return None
    parts, prefix = found.groupdict(), found["apart"] or found["joined"] or ""
    if sensor == "magnetometer":
        name, factor = (
            ("nT", 1e-9) if parts["name"] == "gamma" else ("T", 1.0) if parts["name"][0] == "t" else ("G", 1e-4)
        )
    elif parts.get("short") == "rpm":
        name, factor = "rpm", math.pi / 30.0
    else:
        angle, span = parts["angle"] or "deg", parts.get("span") or (parts.get("short") or "s")[-1]
        per, seconds = {"s": ("s", 1.0), "m": ("min", 60.0), "h": ("h", 3600.0)}[span[0]]
        name, factor = f"{angle[:3]}/{per}", (1.0 if angle[0] == "r" else math.pi / 180.0) / seconds
    return Unit(("u" if prefix == "micro" else prefix[:1]) + name, factor * _PREFIXES.get(prefix, 1.0))


def parse_unit(text: str, sensor: Sensor) -> Unit:
    """A unit that a user names, such as mdps, or the size of one count, such as 0.15uT or 1/16.4 deg/s. Raises ValueError."""
    parts = re.fullmatch(r"\s*([\d.,]+(?:[eE][-+]?\d+)?)?(?:/([\d.,]+))?[\s*]*(.*?)\s*", text, re.DOTALL)
    assert parts is not None
    size, over, name = parts.groups()
    unit = unit_in(f"x {name}", sensor)
    if unit is None or not re.fullmatch(r"[^\W\d]+([ /]+[^\W\d]+){0,2}", name.translate(_PLAIN)):
        raise ValueError("is no unit of that sensor")
    size, over = (float((number or "1").replace(",", ".")) for number in (size, over))
    if not (1e-30 < size < 1e30 and over > 0.0):
        raise ValueError("has no size")
    return unit if size == over else Unit(f"counts of {size / over:.6g} {unit.name}", size / over * unit.factor)


def is_unit(text: str) -> bool:
    """Of anything that a board is likely to print."""
    words = words_of(f"x {text}")
    known = (_RATE, _BARE_ANGLE, _FIELD, _OTHER_UNITS, _TIME_UNIT, _COUNTS)
    return any(pattern.search(words) for pattern in known) or words == "x c"


def is_time(label: str) -> bool:
    return bool(_TIME.search(words_of(label)))


def time_unit_in(label: str) -> Unit | None:
    words = words_of(label)
    if found := _TIME_UNIT.search(words):
        return [Unit("s", 1.0), Unit("ms", 1e-3), Unit("us", 1e-6), Unit("ns", 1e-9)][found.lastindex or 0]
    return next(
        (unit for name, unit in (("min", Unit("min", 60.0)), ("h", Unit("h", 3600.0))) if name in words.split()), None
    )
