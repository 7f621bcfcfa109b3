"""No setting is accepted and ignored: each changes the run, or brings a message."""

import json
import re

import numpy as np
import pytest

import hil
from hil.runs.scenario import check_document
from hil.runs.trial import trial
from hil.scenario.document import Document, walk

PLATE = {"area_m2": 0.1, "normal": [0.6, 0.6, 0.5], "centre_m": [0.1, 0.1, 0.3], "two_sided": True}
SUNNY = {"run.duration_s": 60, "requirements": [], "environment": {"atmosphere": "msis", "solar_pressure": True}}
TURN = {"at_s": 30, "slew_s": 20, "target": {"type": "sun", "axis": [0.1, 0.2, -1]}}
CONTEXTS = {
    "wheels": (
        "commissioning",
        SUNNY
        | {"spacecraft": {"attitude_frame": "orbital", "attitude_rpy_deg": [5, 5, 5], "rate_deg_s": [0.1, 0, 0]}}
        | {
            "devices.gnss.time_to_first_fix_s": 2,
            "flightsw.switching.point_after_s": 5,
            "flightsw.target.type": "orbital",
        }
        | {"flightsw.commands": [TURN]},
    ),
    "coils": (
        "magnetic-sliding-modified",
        {"run.duration_s": 60, "requirements": [], "devices.star.earth_exclusion_deg": 0},
    ),
    "gimbals": ("cmg-slew", {"run.duration_s": 60, "requirements": [], "flightsw.commands": [TURN]}),
    "shapes": (
        "detumble",
        SUNNY
        | {"spacecraft": {"plates": [PLATE], "shadowing": True, "drag_area_m2": 0.1, "panel_error": 0.1}}
        | {"spacecraft.panel": {"area_m2": 0.1, "normal": [0.6, 0.6, 0.5]}, "devices": {"gyro": False}},
    ),
}
# Limits that these short flights do not meet, and tables for what they never do. Other tests reach them.
DORMANT = r"exclusion|gyro_bias_uncertainty|switching\.|detumble\.gain_(per_s|N_m_s)"


def outcome(scenario):
    flown = trial(scenario, scenario.signal_names())
    return np.array(list(flown.columns.values())).tobytes(), flown.events


def has_effect(scenario, before, key, value, place):
    for factor in (1.3, 1e-3, 1e3):
        changed = np.array(value, dtype=object)
        old = changed[place]
        changed[place] = (not old) if isinstance(old, bool) else old * factor or 1e-3 * factor
        try:
            if outcome(scenario.with_overrides({key: changed.tolist()})) != before:
                return True
        except hil.InputError:
            if factor == 1.3:
                return True
    return False


@pytest.mark.parametrize("context", CONTEXTS)
def test_each_number_and_switch_changes_the_run_or_brings_a_message(context):
    tables, document = hil.load_scenario(*CONTEXTS[context]).resolved(), Document()
    document.override({key: tables[key] for key in tables.keys() - {"format", "campaign"}})
    scenario, kinds, ignored = check_document(document, context), set(), []
    before = outcome(scenario)
    for keys, value in walk(
        {key: tables[key] for key in ("orbit", "spacecraft", "environment", "devices", "flightsw")}
    ):
        key, numbers = ".".join(keys), np.array(json.loads(json.dumps(value)), dtype=object)
        is_numeric = not isinstance(value, dict | list) and all(type(each) in (bool, float) for each in numbers.flat)
        if is_numeric and re.sub(r"\d", "", key) not in kinds and not re.search(DORMANT, key):
            kinds.add(re.sub(r"\d", "", key))
            last = tuple(-1 for _ in numbers.shape)  # the first value is the least likely to be forgotten
            ignored += [] if has_effect(scenario, before, key, numbers, last) else [key]
    assert len(kinds) > 30
    assert not ignored, " ".join(ignored)


@pytest.mark.parametrize(
    ("name", "keys", "idle"),
    [
        ("detumble", {"spacecraft.drag_coefficient": 2.5}, "spacecraft.drag_coefficient"),
        ("detumble", {"spacecraft.specular": 0.5}, "spacecraft.specular"),
        ("magnetic-pd", {"flightsw.slews.max_rate_deg_s": 0.1}, "flightsw.slews.max_rate_rad_s"),
        ("detumble", {"flightsw.commands": [{"at_s": 9, "target": {"type": "sun"}}]}, "flightsw.commands.0.target"),
        ("detumble", {"flightsw.commands": [{"at_s": 12001, "mode": "idle"}]}, "flightsw.commands.0"),
        ("cubesat-1u", {"devices.diodes.noise": [1, 2, 3]}, "devices.diodes.noise"),
        ("nadir-wheels", {"devices.rw1.noise_rad_s": [1, 2, 3]}, "devices.rw1.noise_rad_s"),
        ("nadir-wheels", {"flightsw.navigation.sun_uncertainty_deg": 5}, "flightsw.navigation.sun_uncertainty_rad"),
    ],
)
def test_a_setting_without_effect_still_loads_and_is_warned_of(name, keys, idle):
    (warning,) = hil.load_scenario(name, keys).warnings
    assert re.match(rf"{idle} .*has no effect, since", warning)


def test_a_sensors_latency_is_whole_periods_as_the_manual_says(fly):
    run = fly({"devices.gyro": {"type": "gyro", "latency_s": 1e-3}})
    assert run.telemetry["sample.gyro.time_s"][-1].as_py() == 10 - 0.25


@pytest.mark.parametrize("noise", [{"noise_nT": 120}, {"noise_uT": [0.12] * 3}])
def test_a_field_may_be_given_in_a_data_sheets_units(load, noise):
    assert load({"devices.mag": noise}, "detumble").resolved()["devices"]["mag"]["noise_T"] == pytest.approx(
        [1.2e-7] * 3
    )


def test_bias_instability_is_not_taken_for_the_bias(load):
    with pytest.raises(hil.InputError, match=r"bias_instability: unknown key(?!; did you mean bias_(rad|deg))"):
        load({"devices.gyro.bias_instability": 3}, "detumble")
