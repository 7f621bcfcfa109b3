"""Keys are described where they are declared, and the manual and the schema follow from that."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

import hil
from hil.scenario.bundled import bundled_scenarios
from hil.scenario.keys import Tables, every_table, keys_of
from hil.scenario.model import ScenarioTables
from hil.scenario.reference import MARKED_TABLE, key_tables, symptoms_table, with_fresh_tables
from tests.support import ROOT, command_line

PAGES = sorted((ROOT / "docs").glob("*.md"))


@pytest.fixture(scope="module")
def schema():
    printed = json.loads(command_line("schema").stdout)
    jsonschema.Draft7Validator.check_schema(printed)
    return jsonschema.Draft7Validator(printed)


def test_every_key_is_described():
    tables = every_table(Tables(None, {"": ScenarioTables}, None))
    keys = [(path, key) for path, each in tables for model in each.models.values() for key in keys_of(model)]
    assert len(keys) > 300
    assert [f"{path}.{key.name}" for path, key in keys if not key.description.endswith(".")] == []


def test_the_manual_has_each_table_once_and_up_to_date():
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    assert sorted(found[2] for text in texts for found in MARKED_TABLE.finditer(text)) == sorted(key_tables())
    assert all(text == with_fresh_tables(text) for text in texts), "run `make docs`"
    assert sum(text.count(f"<!-- symptoms -->\n{symptoms_table()}") for text in texts) == 1


def test_the_schema_accepts_every_bundled_scenario_as_written_and_as_resolved(schema):
    for name, path in bundled_scenarios().items():
        for tables in (tomllib.loads(path.read_text(encoding="utf-8")), hil.load_scenario(name).resolved()):
            schema.validate(json.loads(json.dumps(tables, default=str)))
    schema.validate(
        {"extends": "detumble", "devices": {"gyro": False, "mag": {"noise_T": 1e-7}}, "requirements": False}
    )


@pytest.mark.parametrize(
    "text",
    [
        "run.duraton_s = 5",
        "run.duration_s = -5",
        "environment.gravity = 'j3'",
        "devices.a = { type = 'gyro', noise_T = 1e-7 }",
        "flightsw.pointing = { law = 'sliding', kp_N_m = 1 }",
        "spacecraft.rate_rad_s = [1, 2]",
    ],
)
def test_the_schema_marks_a_mistake(schema, text):
    assert not schema.is_valid(tomllib.loads(text))


def test_the_schema_gives_each_spelling_its_unit(schema):
    keys = schema.schema["definitions"]["plant.devices.gyro.Model.gyro"]["properties"]
    units = [
        keys[name]["description"].rpartition(" In ")[2] for name in ("bias_rad_s", "bias_deg_h", "bias_walk_rad_s_rts")
    ]
    assert units == ["rad/s.", "deg/h.", "rad/s/√s."]


def test_a_new_file_points_at_a_command_that_describes_its_keys():
    command_line("init", "mine")
    command = Path("mine.toml").read_text().split("`")[1].split()
    assert "`max_dipole_A_m2`" in command_line(*command[1:]).stdout


def test_starting_points_are_listed_first_and_the_studies_apart():
    first, studies = command_line("list").stdout.split("published studies:")
    assert first.split()[2] == "detumble"
    assert ("commissioning" in first, "study-bdot" in first, "study-bdot" in studies) == (True, False, True)
