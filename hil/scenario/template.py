"""A bundled scenario as one file to edit: with all that it inherits, and the comments that go with each key."""

from itertools import takewhile
from pathlib import Path
from typing import Any

import tomlkit

from hil.scenario.document import FORMAT_VERSION, Document, Table

_HEADING = "# `hil schema --markdown` describes every key, and `hil check FILE --resolved` shows the defaults.\n"


def template_text(document: Document) -> str:
    texts = [
        Path(source).read_text(encoding="utf-8") for source in reversed(document.sources) if Path(source).is_file()
    ]
    if len(texts) == 1:
        return _HEADING + texts[0]
    whole = tomlkit.document().add("format", FORMAT_VERSION)
    _fill(whole, document.tables, [tomlkit.parse(text) for text in texts])
    remarks = takewhile(lambda line: line.startswith("#"), texts[0].splitlines(keepends=True))
    return _HEADING + "".join(remarks) + tomlkit.dumps(whole)


def _fill(target: Any, values: Table, layers: list[Any]) -> None:
    """Take each value as the topmost layer that has it wrote it."""
    for key, value in values.items():
        written = [layer[key] for layer in layers if key in layer]
        if isinstance(value, dict) and not isinstance(written[0], tomlkit.items.InlineTable):
            table = tomlkit.table(is_super_table=bool(value) and all(isinstance(each, dict) for each in value.values()))
            _fill(table, value, [each for each in written if isinstance(each, dict)])
            target[key] = table
        else:
            target[key] = written[0] if written[0] == value else value


def starter_code(suffix: str) -> str:
    return (Path(__file__).parent / "starters" / f"controller{suffix}").read_text(encoding="utf-8")


def with_controller(text: str, code: str, gain_N_m_s: float) -> str:
    """The scenario with the starter's B-dot as its detumbling law."""
    scenario = tomlkit.parse(text)
    flightsw: Any = scenario["flightsw"]
    flightsw["detumble"] = {"law": "custom"}
    flightsw["controller"] = {"sources": [code]} if code.endswith(".c") else {"file": code}
    flightsw["controller"]["parameters"] = {"gain_N_m_s": float(f"{gain_N_m_s:.2g}")}
    return tomlkit.dumps(scenario)
