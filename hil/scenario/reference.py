"""The manual's tables of keys, parts and symptoms. `make docs` writes each after its marker, such as `<!-- keys PATH -->`."""

import json
import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from firmware_interfaces.parts import PARTS
from flightsw.fdir.responses import CYCLE_S
from flightsw.fdir.settings import FdirSettings
from flightsw.fdir.symptoms import RULES, Evidence, Power
from hil.scenario.keys import FILE_KEYS, Key, Tables, every_table, keys_of
from hil.scenario.model import ScenarioTables
from spacemath.units import unit_of

LEGEND = "A key marked † is the truth, which flight software is never told. UNIT is the unit of what a device measures."
MARKED_TABLE = re.compile(r"(<!-- keys (\S+) -->\n)(?:\|.*\n)*")
_MARKED_PARTS = re.compile(r"(<!-- parts -->\n)(?:\|.*\n)*")
_MARKED_SYMPTOMS = re.compile(r"(<!-- symptoms -->\n)(?:\|.*\n)*")
_RESPONSES = {
    Power.KEEP: "Isolated",
    Power.CYCLE: f"Isolated, and switched off for {CYCLE_S:g} s",
    Power.CUT: "Isolated, and switched off until its next trial",
}


def key_tables() -> dict[str, str]:
    """By the path of the table, with "top" for the file's own keys."""
    tables = every_table(Tables(None, {"": ScenarioTables}, None))
    return {path or "top": "".join(f"| {' | '.join(row)} |\n" for row in _rows(path, each)) for path, each in tables}


def whole_reference() -> str:
    return "\n".join([f"# Scenario keys\n\n{LEGEND}\n", *key_tables().values()])


def with_fresh_tables(page: str) -> str:
    tables = key_tables()
    page = _MARKED_PARTS.sub(lambda found: found[1] + _parts_table(), page)
    page = _MARKED_SYMPTOMS.sub(lambda found: found[1] + symptoms_table(), page)
    return MARKED_TABLE.sub(lambda found: found[1] + tables[found[2]], page)


def symptoms_table() -> str:
    """FDIR's rules, with the figures that the default settings give them."""
    usual = FdirSettings()
    rows = [["The event says that it", "Name in `off`", "Raised when", "It is then", "Cleared when"], ["---"] * 5]
    for rule in RULES.values():
        cleared = rule.evidence.value
        if rule.evidence == Evidence.USE:
            cleared += f". It gets {math.ceil(usual.retries / rule.strikes)} trials"
        if rule.least_wait > 1:
            cleared += f", each after at least {rule.least_wait * usual.isolation_s:g} s"
        rows.append([rule.news, f'"{rule.check}"', f"{rule.raised_when}.", f"{_RESPONSES[rule.power]}.", f"{cleared}."])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _parts_table() -> str:
    rows = [["`part`", "Type", "Figures", "Source"], ["---"] * 4]
    for kind, parts in PARTS.items():
        for part, figures in parts.items():
            *_, sheet = sources = list(dict.fromkeys(each.source for each in figures))
            source = f"{sheet}. Noise: {sources[0].replace('Assumed', 'assumed')}" if len(sources) > 1 else sheet
            rows.append([f'"{part}"', kind, ", ".join(f"`{each.key}` {each.value:.5g}" for each in figures), source])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _rows(path: str, tables: Tables) -> Iterator[list[str]]:
    shared: dict[tuple[str, str], dict[str, Key]] = defaultdict(dict)  # the choices that have each key
    for choice, model in tables.models.items():
        for key in keys_of(model):
            shared[key.field_name, key.description][choice] = key
    has_choices = tables.choice is not None
    brackets = "[[{}]]" if tables.container is list else "[{}]"
    headings = [
        f"Key of `{brackets.format(path)}`" if path else "Top-level key",
        *["For"] * has_choices,
        "Unit",
        "Default",
        "Meaning",
    ]
    yield headings
    yield ["---"] * len(headings)
    for name, (_, text) in () if path else FILE_KEYS.items():
        yield [f"`{name}`", "", "", text]
    for keys in sorted(shared.values(), key=lambda keys: (len(keys) < len(tables.models), _place(keys, tables))):
        key = next(iter(keys.values()))
        name, unit, default, options = key.name, unit_of(key.name), _defaults(keys), _options(key.field.annotation)
        if len({each.name for each in keys.values()}) > 1:
            name, unit = (
                f"{key.field_name}_UNIT{'_rts' * name.endswith('_rts')}",
                "UNIT" + "/√s" * name.endswith("_rts"),
            )
        if tables.choice and name == tables.choice.selector:
            default, options = (
                json.dumps(tables.choice.default) if tables.choice.default else "needed",
                list(tables.models),
            )
        meaning = key.description + f" One of {', '.join(map(json.dumps, options))}." * bool(options)
        whose = "all" if len(keys) == len(tables.models) else ", ".join(keys)
        yield [f"`{name}`{' †' * key.is_truth}", *[whose] * has_choices, unit, default, meaning.replace("|", "\\|")]


def _place(keys: dict[str, Key], tables: Tables) -> tuple[bool, int]:
    """The selector first, and then by the first choice that has the key."""
    choice, key = next(iter(keys.items()))
    return not (tables.choice and key.name == tables.choice.selector), list(tables.models).index(choice)


def _options(annotation: Any) -> list[Any]:
    members = [annotation, *(get_args(annotation) if type(None) in get_args(annotation) else ())]
    return [option for member in members if get_origin(member) is Literal for option in get_args(member)]


def _defaults(keys: dict[str, Key]) -> str:
    whose: dict[str, list[str]] = defaultdict(list)
    for choice, key in keys.items():
        whose["needed" if key.field.is_required() else _shown(key)].append(choice)
    usual, *others = sorted(whose, key=lambda text: -len(whose[text]))
    return "; ".join([usual, *(f"{text} for {', '.join(whose[text])}" for text in others if text)])


def _shown(key: Key) -> str:
    value = None if key.field.default_factory else key.field.default
    if isinstance(value, tuple) and len(set(value)) == 1:
        value = value[0]
    if value is None or value in ([], {}):
        return ""
    if key.name.endswith("_wxyz") or key.name == "matrix":
        return "identity"
    if key.name == "address":
        return f"0x{value:02X}"
    if not isinstance(value, float):
        return json.dumps(value, ensure_ascii=False)
    degrees = round(math.degrees(value), 9)
    is_round = value and key.name.endswith(("_rad", "_rad_s")) and degrees == round(degrees, 2)
    return f"{degrees:g}°{'/s' * key.name.endswith('_s')}" if is_round else f"{value:g}"


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:]):
        file.write_text(with_fresh_tables(file.read_text(encoding="utf-8")), encoding="utf-8")
