"""A JSON Schema of scenario files, which gives editors completion.

No key is required, since any may come from the file that this one extends.
"""

from typing import Any

from pydantic import TypeAdapter

from hil.scenario.keys import FILE_KEYS, Key, Tables, keys_of
from hil.scenario.model import ScenarioTables
from spacemath.settings import Settings, other_spellings
from spacemath.units import unit_of

Schema = dict[str, Any]
_REMOVED = {"const": False}  # which takes an inherited table or list away


def json_schema() -> Schema:
    definitions: dict[str, Schema] = {}
    top = _table(ScenarioTables, definitions)
    top["properties"] |= {name: {"type": kind, "description": text} for name, (kind, text) in FILE_KEYS.items()}
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "adcs-hil scenario"}
    return heading | top | {"definitions": definitions}


def _table(model: type[Settings], definitions: dict[str, Schema]) -> Schema:
    properties = {}
    for key in keys_of(model):
        properties[key.name] = _described(key, key.name) | (
            _nested(key.tables, definitions) if key.tables else _value(key)
        )
        items = {"type": ["number", "array"] if key.name.endswith("_kg_m2") else "number"}
        for name in other_spellings(key.name):
            properties[name] = _described(key, name) | {"type": ["number", "array"], "items": items}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _described(key: Key, name: str) -> Schema:
    unit = "degrees of roll, pitch and yaw" if name.endswith("_rpy_deg") else unit_of(name)
    return {"description": key.description + f" In {unit}." * bool(unit)}


def _value(key: Key) -> Schema:
    schema = TypeAdapter[Any](key.annotation).json_schema()
    forms = [form for form in schema.pop("anyOf", [schema]) if form != {"type": "null"}]
    forms += [_REMOVED] if any(form.get("type") in ("array", "object") for form in forms) else []
    has_default = not key.field.is_required() and key.field.default_factory is None and key.field.default is not None
    return (forms[0] if len(forms) == 1 else {"anyOf": forms}) | ({"default": key.field.default} if has_default else {})


def _nested(tables: Tables, definitions: dict[str, Schema]) -> Schema:
    forms: list[Schema] = []
    for choice, model in tables.models.items():
        name = ".".join(filter(None, [model.__module__, model.__name__, choice]))
        if name not in definitions:
            table = definitions[name] = _table(model, definitions)
            if tables.choice:
                selector = table["properties"][tables.choice.selector]
                table["properties"][tables.choice.selector] = {"description": selector["description"], "const": choice}
        forms.append({"$ref": f"#/definitions/{name}"})
    if tables.container is list:
        forms = [{"type": "array", "items": {"anyOf": forms}}]
    elif tables.container is dict:
        forms = [{"type": "object", "additionalProperties": {"anyOf": [*forms, _REMOVED]}}]
    return {"anyOf": [*forms, _REMOVED]}
