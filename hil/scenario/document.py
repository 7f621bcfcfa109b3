"""A scenario as nested tables: its files and overrides laid one over another, remembering where each key came from."""

import copy
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from firmware_interfaces.datasheets import WINDING
from flightsw.user.objects import is_flyable, register
from flightsw.user.settings import FORMS as CODE_FORMS
from hil.errors import InputError
from hil.files.text import MEBIBYTE, read_text
from hil.scenario.bundled import locate
from hil.scenario.orbit import FORMS
from spacemath.settings import SettingError, other_spellings, si_key

FORMAT_VERSION = 1
MAX_BYTES = MEBIBYTE
MAX_DEPTH = 16
MAX_EXTENDS = 16
OVERRIDES = "--set"

Table = dict[str, Any]
Keys = tuple[str, ...]

_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{{0,200}}"|'[^'\n]{{0,200}}')[ \t]*+){{{4 * MAX_DEPTH}}}""")


class Document:
    def __init__(self) -> None:
        self.tables: Table = {}
        self.sources: list[str] = []  # base first
        self._origins: dict[Keys, int] = {}

    def copy(self) -> "Document":
        return copy.deepcopy(self)

    def add_file(self, path: Path, extended_by: tuple[Path, ...] = ()) -> None:
        if path.resolve() in extended_by or len(extended_by) > MAX_EXTENDS:
            raise InputError(f"{path}: extends: goes round in a circle, or through more than {MAX_EXTENDS} files")
        self.add_tables(parse_toml(read_text(path, MAX_BYTES), str(path)), path, (*extended_by, path.resolve()))

    def add_tables(self, tables: Table, path: Path, extended_by: tuple[Path, ...] = ()) -> None:
        """As if they were the file at `path`."""
        version, base = tables.pop("format", FORMAT_VERSION), tables.pop("extends", None)
        if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
            raise InputError(f"{path}: format: is {version!r:.20}, and this release reads format {FORMAT_VERSION}")
        if base is not None:
            try:
                found = locate(str(base), path.parent, other_than=path)
            except InputError as error:
                raise InputError(f"{path}: extends: {error}") from None
            self.add_file(found, extended_by)
        self.sources.append(str(path))
        self._merge(self.tables, with_files(tables, _taken_from(path.parent)), ())

    def override(self, values: Mapping[str, Any], source: str = OVERRIDES) -> None:
        """Set dotted keys, in which a number picks an entry of a list."""
        if self.sources[-1:] != [source]:
            self.sources.append(source)
        for dotted, value in values.items():
            keys = tuple(part.strip() for part in dotted.split("."))
            if not all(keys) or len(keys) > MAX_DEPTH:
                raise InputError(f"{source} {dotted:.200}: should be a dotted key, such as run.seed")
            layer = with_files(plain({keys[-1]: value}), _taken_from(Path.cwd()), keys[:-1])
            holder = self._holder(keys, source)
            if isinstance(holder, list):
                holder[self._index(holder, keys, source)] = layer[keys[-1]]
                self._note(keys, layer[keys[-1]])
            else:
                self._merge(holder, layer, keys[:-1])

    def _holder(self, keys: Keys, source: str) -> Any:
        holder: Any = self.tables
        for depth, key in enumerate(keys[:-1], 1):
            if isinstance(holder, list):
                holder = holder[self._index(holder, keys[:depth], source)]
            else:
                self._origins.setdefault(keys[:depth], len(self.sources) - 1)
                _respell(holder, key)
                holder = holder.setdefault(key, {})
            if not isinstance(holder, dict | list):
                raise InputError(f"{source} {'.'.join(keys)}: {'.'.join(keys[:depth])} is a value, not a table")
        return holder

    @staticmethod
    def _index(entries: list[Any], keys: Keys, source: str) -> int:
        if not (keys[-1].isdecimal() and int(keys[-1]) < len(entries)):
            raise InputError(
                f"{source} {'.'.join(keys)}: {'.'.join(keys[:-1])} is a list of {len(entries)}, counted from 0"
            )
        return int(keys[-1])

    def _merge(self, base: Table, layer: Table, at: Keys) -> None:
        for rival in [key for key in base if key not in layer and any(_replaces(at, new, key) for new in layer)]:
            del base[rival]
        for key, value in layer.items():
            keys = (*at, key)
            if isinstance(value, dict) and isinstance(base.get(key), dict):
                self._origins[keys] = len(self.sources) - 1
                self._merge(base[key], value, keys)
            elif value is False and isinstance(base.get(key), dict | list):
                del base[key]
                self._origins[keys] = len(self.sources) - 1
            else:
                base[key] = value
                self._note(keys, value)

    def _note(self, keys: Keys, value: Any) -> None:
        if isinstance(value, dict | list):  # what it replaces must not be blamed for a key that it lacks
            self._origins = {old: layer for old, layer in self._origins.items() if old[: len(keys)] != keys}
        for inner, _ in walk(value, keys):
            self._origins[inner] = len(self.sources) - 1

    def spelling(self, dotted: str) -> Keys:
        """The path of a key as the user wrote it, which may be in another unit."""
        keys: Keys = ()
        holder: Any = self.tables
        for part in dotted.split("."):
            if isinstance(holder, dict):
                part = part if part in holder else next((key for key in holder if si_key(key) == part), part)
                holder = holder.get(part)
            elif isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
                holder = holder[int(part)]
            keys = (*keys, part)
        return keys

    def get(self, dotted: str) -> Any:
        holder: Any = self.tables
        for key in self.spelling(dotted):
            try:
                holder = holder[int(key) if isinstance(holder, list) else key]
            except (KeyError, IndexError, TypeError, ValueError):
                return None
        return holder

    def _layer_of(self, keys: Keys) -> int:
        return next((self._origins[keys[:end]] for end in range(len(keys), 0, -1) if keys[:end] in self._origins), -1)

    def forget_if_outdated(self, error: SettingError) -> bool:
        """Drop an inherited key that a later file or override has left without effect."""
        keys = self.spelling(error.key)
        if error.idle_by is None or self._origins.get(self.spelling(error.idle_by), -1) <= self._layer_of(keys):
            return False
        holder = self.get(".".join(keys[:-1])) if len(keys) > 1 else self.tables
        if isinstance(holder, list):
            return bool(holder.pop(int(keys[-1])))
        return isinstance(holder, dict) and holder.pop(keys[-1], None) is not None

    def blame(self, error: SettingError) -> InputError:
        keys = self.spelling(error.key)
        layer = self._layer_of(keys)
        source = self.sources[layer] if layer >= 0 else next(s for s in reversed(self.sources) if s != OVERRIDES)
        return InputError(f"{source}: {'.'.join(keys):.300}: {error.cause}")


def parse_toml(text: str, source: str) -> Table:
    too_deep = InputError(f"{source}: nested deeper than the limit of {MAX_DEPTH} levels")
    if _LONG_KEY.search(text):  # the parser's time is quadratic in the length of a dotted key
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = " Write decimals with a point." if re.search(r"=\s*-?\d+,\d", line) else ""
        hint += " Use straight quotes." if re.search("[“”‘’]", line) else ""
        hint += " Put a Windows path in single quotes." if "\\" in line else ""
        raise InputError(f"{source}: not TOML: {error}{line and f': {line:.120}'}{hint}") from None
    if any(len(keys) > MAX_DEPTH for keys, _ in walk(tables)):
        raise too_deep
    return tables


def parse_overrides(arguments: list[str]) -> dict[str, Any]:
    """KEY=VALUE pairs, where VALUE is TOML or else a bare string."""
    values = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals:
            raise InputError(f"{OVERRIDES} {argument:.200}: should be KEY=VALUE")
        try:
            values[key] = parse_toml(f"value = {text}", f"{OVERRIDES} {key}")["value"]
        except InputError:
            if text.lstrip().startswith(("[", "{")):
                raise
            values[key] = text
    return values


def walk(value: Any, at: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """Every table, list and value, parents first."""
    yield at, value
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from walk(inner, (*at, str(key)))


def is_path_key(key: str) -> bool:
    return bool(re.search(r"(^|_)(file|folder)s?$|^(sources|library)$", key))


def with_files(value: Any, change: Callable[[str, str], str], at: Keys = ()) -> Any:
    """A copy in which every key that names a file or folder has gone through `change(key, path)`."""
    if isinstance(value, dict):
        return {key: with_files(inner, change, (*at, key)) for key, inner in value.items()}
    if isinstance(value, list):
        return [with_files(inner, change, at) for inner in value]
    is_path = isinstance(value, str) and value and not {"parameters", "defines"} & set(at) and is_path_key(at[-1])
    return change(at[-1], value) if is_path else value


def _taken_from(folder: Path) -> Callable[[str, str], str]:
    return lambda _key, path: str((folder / Path(path).expanduser()).absolute())


def plain(value: Any) -> Any:
    """Values from Python callers, as TOML would have given them."""
    if isinstance(value, Mapping):
        return {
            str(key): {"object": register(inner)}
            if key in ("controller", "estimator") and is_flyable(inner)
            else plain(inner)
            for key, inner in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return str(value) if isinstance(value, Path) else value.tolist() if hasattr(value, "tolist") else value


def _respell(table: Table, key: str) -> None:
    """Puts a list that was given in another unit into this key's, so that one of its entries can be set."""
    given = next((each for each in table if si_key(each) == si_key(key)), key)
    factors = {si_key(key): 1.0} | other_spellings(si_key(key))
    if key not in table and {given, key} <= factors.keys() and given in table and not si_key(key).endswith("_wxyz"):
        with suppress(TypeError, ValueError, OverflowError):  # it is refused later, under its own name
            table[key] = np.multiply(table[given], factors[given] / factors[key]).tolist()
            del table[given]


def _replaces(table: Keys, new: str, old: str) -> bool:
    """Whether two keys are rival ways to say one thing."""
    if si_key(new) == si_key(old):
        return True
    if table[-2:-1] == ("devices",):
        if new == "part":
            return si_key(old).startswith(("noise_", "angle_random_walk_", "resolution_", "range_"))
        is_dipole = old in ("max_dipole_A_m2", "full_power_W")
        return (new == "turns" and is_dipole) or (new == "max_dipole_A_m2" and old in WINDING)
    if table[-1:] in (("controller",), ("estimator",)):
        return new in CODE_FORMS and (old in CODE_FORMS or (new == "object" and old == "parameters"))
    if table[-1:] == ("orbit",):
        forms = [next((form for form, keys in FORMS.items() if key in keys), None) for key in (new, old)]
        return (None not in forms and forms[0] != forms[1]) or (old == "node_local_time_h" and new == "inclination_deg")
    return False
