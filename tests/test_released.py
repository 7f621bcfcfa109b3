"""What users wrote against a release, or stored with it, works with this one."""

import csv
import dataclasses
import inspect
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import typer.main
from pyarrow import ipc, parquet

import hil
from firmware_interfaces import drivers
from hil.cli import app
from hil.scenario.document import walk
from hil.scenario.keys import Tables, every_table
from hil.scenario.model import ScenarioTables
from tests.support import ARDUINO_CORE, RELEASED, ROOT, command_line, needs, plant_on_a_terminal

RELEASES = ["0.1.0", "0.2.0"]
RESOLVED = {
    f"{release}/{name}": each
    for release in RELEASES
    for name, each in json.loads((RELEASED / release / "resolved.json").read_text()).items()
}


def copy_of(path):
    return Path(shutil.copytree(RELEASED / path, Path(path).name))


def leaves(tables):
    plain = json.loads(json.dumps(tables, default=str))
    return {".".join(keys): value for keys, value in walk(plain) if not isinstance(value, dict | list)}


@pytest.mark.parametrize("name", RESOLVED)
def test_a_scenario_keeps_its_settings_and_signals_by_file_and_by_name(name):
    release, stem = name.split("/")
    then = {
        key: pytest.approx(value, rel=1e-9, abs=1e-18) if isinstance(value, float) else value
        for key, value in leaves(RESOLVED[name]["settings"]).items()
    }
    for source in (RELEASED / release / "scenarios" / f"{stem}.toml", stem):
        scenario = hil.load_scenario(source)
        now = leaves(scenario.resolved())
        assert {key: now.get(key) for key in then} == then
        assert set(scenario.signal_names()) >= set(RESOLVED[name]["signals"])


@pytest.mark.parametrize(
    "name", ["0.1.0/run-own", "0.1.0/run-pointing", "0.2.0/run-custom", pytest.param("0.2.0/run-c", marks=needs("gcc"))]
)
def test_a_run_opens_exports_whole_reports_and_flies_again(name):
    folder = copy_of(name)
    run, stored = hil.open_run(folder), ipc.open_stream(folder / "telemetry.arrows").read_all()
    assert (run.passed, run.exit_status, run.folder) == (True, 0, folder)
    assert run.summary == json.loads((folder / "summary.json").read_text())
    assert len(run.events) == len((folder / "events.jsonl").read_text().splitlines())
    assert run.telemetry.equals(stored)
    assert sum(block.num_rows for block in run.blocks()) == stored.num_rows

    for command in (["export", folder, "--to", "t.parquet"], ["export", folder, "--to", "t.csv"], ["report", folder]):
        done = command_line(*command)
        assert (done.returncode, done.stderr) == (0, "")
    assert parquet.read_table("t.parquet").equals(stored)
    np.testing.assert_array_equal(np.loadtxt("t.csv", delimiter=",", skiprows=1).T, stored.columns)
    assert run.summary["requirements"][0]["name"] in (folder / "report.html").read_text()

    again = hil.run(folder, "again", link="inproc", report=False)
    assert again.passed
    np.testing.assert_allclose(again["truth.position_m"], run["truth.position_m"], atol=1e-3)
    rows = -1 if "pointing" in name else slice(None)  # a later filter may find the attitude at another moment
    np.testing.assert_allclose(again["truth.rate_rad_s"][rows], run["truth.rate_rad_s"][rows], atol=1e-4)


@pytest.mark.parametrize("name", ["0.1.0/run-own", pytest.param("0.2.0/run-c", marks=needs("gcc"))])
def test_a_recorded_run_replays_exactly(name):
    done = command_line("replay", copy_of(name))
    assert (done.returncode, done.stdout) == (0, "Identical: 4 command signals on each of 241 ticks\n")


def test_a_fault_matrix_exports_and_reports():
    folder = copy_of("0.2.0/faults")
    stored = parquet.read_table(folder / "results.parquet")
    assert command_line("export", folder, "--to", "m.parquet").returncode == 0
    assert parquet.read_table("m.parquet").select(stored.column_names).equals(stored)
    assert command_line("report", folder).returncode == 0
    assert (
        f"Of 16 faults, {stored['outcome'].to_pylist().count('recovered')} recovered"
        in (folder / "report.html").read_text()
    )


@pytest.mark.parametrize("scenario", [["detumble", "--set", "run.log_period_s=600"], ["campaign/scenario.toml"]])
def test_a_campaign_exports_reports_and_extends(scenario):
    folder = copy_of("0.1.0/campaign")
    before = parquet.read_table(folder / "results.parquet")
    assert command_line("export", folder, "--to", "c.csv").returncode == command_line("report", folder).returncode == 0
    rows = list(csv.DictReader(Path("c.csv").read_text().splitlines()))
    assert [int(row["seed"]) for row in rows] == before["seed"].to_pylist()
    assert set(rows[0]) >= set(before.column_names)

    done = command_line("campaign", *scenario, "--runs", 5, "--out", folder)
    assert done.returncode == 0, done.stderr
    assert "2 of 5 cases to fly" in done.stderr
    after = parquet.read_table(folder / "results.parquet")
    assert after["status"].to_pylist() == ["passed"] * 5
    assert after.select(before.column_names).slice(0, 3).equals(before)


def test_a_campaign_whose_own_scenario_was_edited_is_not_extended():
    path = copy_of("0.1.0/campaign") / "scenario.toml"
    path.write_text(path.read_text().replace("mass_kg = 4.0", "mass_kg = 5.0"))
    assert "another scenario" in command_line("campaign", path, "--runs", 5, "--out", "campaign").stderr


def test_every_table_keeps_its_keys():
    now = {
        f"{path}:{choice}": set(model.spellings())
        for path, tables in every_table(Tables(None, {"": ScenarioTables}, None))
        for choice, model in tables.models.items()
    }
    for table, keys in json.loads((RELEASED / "0.2.0" / "keys.json").read_text()).items():
        assert now[table] >= set(keys), table


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_keeps_its_options(release):
    for words, options in json.loads((RELEASED / release / "commands.json").read_text()).items():
        command = typer.main.get_command(app)
        for word in words.split():
            command = command.commands[word]
        assert {name for each in command.params for name in each.opts + each.secondary_opts} >= set(options), words


def takes(function, *positional, **defaults):
    """Whether it has these parameters first and in this order, with these defaults, and needs no others."""
    parameters = inspect.signature(function).parameters
    needed = {name for name, each in parameters.items() if each.default is each.empty}
    return (
        list(parameters)[: len(positional)] == list(positional)
        and {name: parameters[name].default for name in defaults} == defaults
        and needed <= set(positional) - set(defaults)
    )


def test_the_python_names():
    assert set(hil.__all__) >= {
        "Campaign",
        "InputError",
        "Run",
        "Scenario",
        "campaign",
        "load_scenario",
        "open_run",
        "run",
    }
    assert takes(hil.load_scenario, "scenario", "overrides", overrides=None)
    assert takes(
        hil.run, "scenario", "out", out=None, link=None, overrides=None, report=True, arm=False, controller=None
    )
    options = dict.fromkeys(["out", "overrides", "workers", "scheduler", "controller"])
    assert takes(hil.campaign, "scenario", "runs", "out", **options)
    assert {"passed", "exit_status", "table"} <= set(dir(hil.Campaign))
    assert takes(hil.open_run, "folder")
    scenario = hil.load_scenario("detumble").with_overrides(overrides={"run.duration_s": 1})
    assert isinstance(scenario, hil.Scenario)
    assert (scenario.name, scenario.warnings, scenario.resolved()["run"]["duration_s"]) == ("detumble", [], 1)
    assert isinstance(hil.run(scenario, link="inproc", report=False), hil.Run)
    with pytest.raises(hil.InputError):
        hil.load_scenario("nothing")


def test_the_driver_interface():
    names = {"INCOMPLETE", "Channel", "DeviceError", "Driver", "Emulator", "Hardware", "Message", "Protocol", "Scanner"}
    assert set(drivers.__all__) >= names | {"Refusal"}
    assert drivers.INCOMPLETE == (0, None)
    assert takes(drivers.Channel, "name", "type", "settings", "sheet", "reading", "order", "axes", axes=(0, 1, 2))
    defaults = {"settings": drivers.Hardware, "decoder": None, "port_per_axis": False}
    assert takes(drivers.Protocol, "types", "driver", "emulator", *defaults, **defaults)
    assert dataclasses.is_dataclass(drivers.Protocol)
    methods = {
        drivers.Driver: "__init__ port channels, start, read channels, command channel, make_safe, flush, "
        "confirm_safe channel, restore_settings, ask request answers what, ask_bytes request count what",
        drivers.Emulator: "__init__ channels, feed data, answer message, advance, is_due stream interval_s, reading_of kind",
        drivers.Scanner: "parse data, feed data, finish",
        drivers.Hardware: "identity",
    }
    for owner, listed in methods.items():
        for name, *parameters in map(str.split, listed.split(", ")):
            assert takes(getattr(owner, name), "self", *parameters), (owner, name)
    keys = {"driver", "source", "port", "emulator_port", "baud", "timeout_s", "joins", "ambient_T", "limit"}
    assert set(drivers.Hardware.model_fields) >= keys
    assert drivers.Driver.times_coils is drivers.Driver.one_per_unit is False


def test_a_third_partys_driver_works_emulated(plug_in, pair_of_wheels):
    done = command_line("run", pair_of_wheels({"driver": "pair"}, emulated=True), "--out", "run", "--no-report")
    assert done.returncode == 0, done.stderr
    run = hil.open_run("run")
    assert [run[f"truth.{name}.torque_N_m"][-1] for name in ("a", "b")] == pytest.approx([1e-4, -2e-4])


@needs("gcc", "make")
@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("library", ["its own", "today's"])
def test_the_c_examples_build_on_either_library_and_fly(release, library, start, background, cable):
    shutil.copytree((RELEASED / release if library == "its own" else ROOT / "firmware_interfaces") / "c", "c")
    shutil.copytree(RELEASED / release / "c" / "examples", "c/examples", dirs_exist_ok=True)
    subprocess.run(["make", "-C", "c", "CC=gcc"], check=True, capture_output=True)

    plant, port = plant_on_a_terminal(start, "--set", "run.duration_s=100", "--set", "requirements=[]")
    background("c/build/flight_computer", port)
    assert plant.wait(200) == 0
    assert np.diff(hil.open_run("run")["truth.rate_norm_deg_s"][[0, -1]]) < -0.3

    near, far = cable()
    background("c/build/board", far)
    assert (
        "Identity: example board" in command_line("probe", "hil", near, "--seconds", 0.1, "--set", "timeout_s=5").stdout
    )


@needs("gcc", "make")
def test_a_flight_computer_flies_as_before_on_a_craft_that_has_gained_a_power_switch(start, background):
    shutil.copytree(RELEASED / "0.2.0/c", "c")
    subprocess.run(["make", "-C", "c", "CC=gcc"], check=True, capture_output=True)
    runs = []
    for switch in ([], ["--set", 'devices.key={type="power_switch",feeds=["mtq","gyro"]}']):  # sorted between others
        shutil.rmtree("run", ignore_errors=True)
        plant, port = plant_on_a_terminal(start, "--set", "run.duration_s=100", "--set", "requirements=[]", *switch)
        background("c/build/flight_computer", port)
        assert plant.wait(200) == 0
        run = hil.open_run("run")
        runs.append((np.array(run["truth.rate_rad_s"]), "knows of no power switch" in str(run.events)))
    np.testing.assert_array_equal(runs[0][0], runs[1][0])
    assert (runs[0][1], runs[1][1]) == (False, True)


@needs("gcc")
def test_a_library_that_was_built_on_the_released_header_flies():
    folder = copy_of("0.2.0/run-c")
    sources = folder.glob("scenario-files/1/*.c")
    subprocess.run(["gcc", "-shared", "-fPIC", f"-I{RELEASED / '0.2.0'}", *sources, "-o", "old.so"], check=True)
    again = hil.run(folder, overrides={"flightsw.controller.library": "old.so"}, report=False)
    np.testing.assert_allclose(again["truth.rate_rad_s"], hil.open_run(folder)["truth.rate_rad_s"], atol=1e-4)


@needs("avr-gcc", ARDUINO_CORE)
def test_the_released_sketch_compiles_on_todays_arduino_library():
    homes = [
        ARDUINO_CORE / "cores/arduino",
        ARDUINO_CORE / "variants/standard",
        ROOT / "firmware_interfaces/arduino/src",
    ]
    options = ["-mmcu=atmega328p", "-Os", "-DF_CPU=16000000L", "-std=gnu++11", *(f"-I{home}" for home in homes)]
    done = subprocess.run(
        ["avr-gcc", *options, "-c", "-xc++", RELEASED / "0.2.0/arduino/Bench.ino"], capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
