import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hil
from firmware_interfaces.drivers import HardwareTables
from hil.scenario.bundled import bundled_scenarios
from hil.scenario.document import parse_overrides
from hil.scenario.template import template_text
from spacemath.settings import Settings
from tests.support import CASES, ROOT, WHEEL, command_line

DETUMBLE = bundled_scenarios()["detumble"].read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"run.duraton_s": 5}, "run.duraton_s: unknown key; did you mean duration_s?"),
        ({"spacecraft.mass_g": 5}, "spacecraft.mass_g: unknown key; did you mean mass_kg?"),
        ({"devices.mag.noise_mT": 5}, "devices.mag.noise_mT: unknown key; did you mean noise_T?"),
        ({"enviroment.gravity": "j2"}, "did you mean environment?"),
        ({"devices.mag.type": "compass"}, "devices.mag.type: should be one of"),
        ({"devices.mag.noise_T": -1}, "devices.mag.noise_T"),
        ({"devices.mag.rate_hz": 3}, "devices.mag.rate_hz: gives 0.333333 s"),
        ({"devices.mag.axis": [1, 0, 0]}, "devices.mag.axis: has no effect"),
        ({"devices.a b": {"type": "gyro"}}, "devices.a b: a name is"),
        ({"devices": {f"g{n}": {"type": "gyro"} for n in range(40)}}, "over the limit of 32"),
        ({"spacecraft.mass_kg": "4"}, "spacecraft.mass_kg: should be a number"),
        ({"spacecraft.mass_kg": True}, "spacecraft.mass_kg: should be a number"),
        ({"spacecraft.mass_kg": float("nan")}, "spacecraft.mass_kg"),
        ({"spacecraft.rate_deg_s": [1, 2]}, "spacecraft.rate_deg_s: should be a list of 3"),
        ({"spacecraft": {"rate_deg_s": [1, 2, 3], "rate_rad_s": [1, 2, 3]}}, "a second time"),
        ({"spacecraft.inertia_kg_m2": [1, 1, 3]}, "spacecraft.inertia_kg_m2: is impossible"),
        ({"spacecraft.inertia_kg_m2": [1, 1, -1]}, "spacecraft.inertia_kg_m2: is impossible"),
        ({"spacecraft.inertia_kg_m2": [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]}, "not symmetric"),
        ({"spacecraft.attitude_wxyz": [1, 1, 0, 0]}, "spacecraft.attitude_wxyz: a rotation has length 1"),
        ({"devices.rw": WHEEL | {"spin_inertia_kg_m2": 1.0}}, "devices.rw.spin_inertia_kg_m2"),
        ({"devices.rw": WHEEL | {"speed_rpm": 7000, "max_speed_rpm": 6000}}, "devices.rw.speed_rpm: is beyond"),
        ({"orbit.altitude_km": -10}, "orbit.altitude_km: puts the perigee at an altitude of -10 km, inside the Earth"),
        ({"orbit.eccentricity": 0.5}, "orbit.eccentricity: puts the perigee"),
        ({"orbit": {"position_m": [6978, 0, 0], "velocity_m_s": [0, 7500, 0]}}, "orbit.position_m: is 6978 m"),
        (
            {"orbit": {"position_m": [6978e3, 0, 0], "velocity_m_s": [0, 7.5, 0]}},
            "orbit.velocity_m_s: puts the perigee",
        ),
        ({"orbit": {"position_m": [6978e3, 0, 0], "velocity_m_s": [0, 2e4, 0]}}, "escape"),
        ({"orbit.satellite": "ISS"}, "orbit.elements_file: is needed"),
        ({"orbit.elements_file": "absent.tle"}, "absent.tle: No such file"),
        ({"environment.dipole_g10_T": -3e-5}, "environment.dipole_g10_T: has no effect with magnetic_field = 'igrf'"),
        ({"environment.atmosphere": "constant"}, "environment.density_kg_m3: is needed"),
        ({"flightsw.detumble": {"law": "bang_bang", "gain_N_m_s": 1.0}}, "flightsw.detumble.gain_N_m_s: has no effect"),
        ({"flightsw.commands": [{"at_s": 0, "device": "mtq", "dipole_A_m2": [0, 0, 0]}]}, "has no effect"),
        (
            {"flightsw": {"mode": "open_loop", "commands": [{"at_s": 0, "device": "mtq", "torque_N_m": 1}]}},
            "commands.0.torque_N_m",
        ),
        ({"devices.mtq": False}, "flightsw.mode: detumbling needs"),
        ({"flightsw.assumes.spacecraft.residual_dipole_A_m2": [0, 0, 0]}, "is not something flight software is told"),
        ({"flightsw.assumes.spacecraft.mass_kg": -1}, "flightsw.assumes.spacecraft.mass_kg"),
        ({"run.log_period_s": 0.3}, "run.log_period_s"),
        ({"run.epoch": "01/02/2024"}, "run.epoch"),
        ({"requirements.0.signal": "truth.rate_norm"}, "did you mean truth.rate_norm_deg_s?"),
        ({"requirements.3.below": 1}, "requirements is a list of 1"),
        ({"link.address": "tcp://bench.invalid:5556"}, "link.address: reaches beyond this computer"),
        ({"link.baud": 9600}, "link.baud: has no effect"),
    ],
)
def test_a_mistake_is_refused_by_name(overrides, message):
    with pytest.raises(hil.InputError, match=re.escape(message)):
        hil.load_scenario("detumble", overrides)


def test_an_error_names_the_file_that_holds_the_key():
    Path("base.toml").write_text(DETUMBLE.replace("mass_kg = 4.0", "mass_kg = -4.0"))
    Path("mine.toml").write_text('extends = "base.toml"\n[spacecraft]\nrate_rad_s = [0, 0, 0]')
    done = command_line("check", "mine.toml")
    assert (done.returncode, done.stderr) == (
        2,
        "error: base.toml: spacecraft.mass_kg: should be greater than 0, not -4.0\n",
    )


def test_a_key_that_is_missing_from_a_list_is_not_blamed_on_the_list_that_it_replaced():
    Path("mine.toml").write_text('extends = "detumble"\n[[requirements]]\nsignal = "truth.sunlit"\nbelow = 2')
    with pytest.raises(hil.InputError, match=r"^mine.toml: requirements.0.name: is needed"):
        hil.load_scenario("mine.toml")


def test_later_layers_replace_rival_forms_and_drop_what_they_outdate():
    Path("mine.toml").write_text(
        'extends = "study-bdot"\n[spacecraft]\nrate_deg_s = [0, 0, 180]\n[orbit]\naltitude_km = 500\ninclination_deg = 50'
    )
    resolved = hil.load_scenario("mine.toml", {"orbit.altitude_km": 400, "flightsw.mode": "idle"}).resolved()
    assert resolved["orbit"] == {"altitude_km": 400, "inclination_deg": 50}
    assert resolved["spacecraft"]["rate_rad_s"] == pytest.approx([0, 0, 3.14159265])
    assert "detumble" not in resolved["flightsw"]


def test_flight_software_can_assume_other_than_the_truth(load):
    scenario = load({"flightsw.assumes": {"spacecraft": {"inertia_kg_m2": [1, 1, 1]}}}, "detumble")
    assert scenario.mission.crafts[""][0].mass.inertia[2, 2] == 1
    assert scenario.tables.spacecraft.inertia[2, 2] == 0.0109


def test_set_takes_toml_values_and_bare_words():
    given = ["a=1", "b=[1, 2.5]", "c=ISS (ZARYA)", "d=true", 'e="7"', "f=x=y"]
    assert parse_overrides(given) == {"a": 1, "b": [1, 2.5], "c": "ISS (ZARYA)", "d": True, "e": "7", "f": "x=y"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_scenarios_read_as_windows_saves_them(encoding):
    Path("detumble.toml").write_bytes(DETUMBLE.replace("\n", "\r\n").encode(encoding))
    assert hil.load_scenario("detumble.toml").resolved() == hil.load_scenario("detumble").resolved()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nb = 0,5", r"line 2.*decimals with a point"),
        ('extends = "bad.toml"', "circle"),
        ("format = 2", "format"),
        ("a = " + "[" * 5000, "nested deeper"),
        ("a" + ".a" * 100_000 + " = 1", "nested deeper"),
        ("x = {a" + ".a" * 100_000 + " = 1}", "nested deeper"),
        ("#" * (2 << 20), "limit of 1 MiB"),
        ("a = 1\n# caf\xe9", "line 2.*Save it as UTF-8"),
    ],
    ids=range(8),
)
def test_unreadable_files_are_refused_with_the_cause(text, message):
    Path("bad.toml").write_bytes(text.encode("latin-1"))
    with pytest.raises(hil.InputError, match=f"bad.toml.*{message}"):
        hil.load_scenario("bad.toml")


def test_a_run_past_2030_warns_once(fly):
    run = fly({"run.epoch": "2029-12-31T23:59:55Z"})
    assert [event["name"] for event in run.events] == ["warning"]
    assert "2030" in run.summary["warnings"][0]


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_resolved_scenario_resolves_to_itself(name):
    import tomli_w

    resolved = hil.load_scenario(name).resolved()
    Path("resolved.toml").write_text(tomli_w.dumps(resolved))
    assert hil.load_scenario("resolved.toml").resolved() == resolved


def test_the_manual_names_every_key():
    hil.load_scenario("detumble")
    list(HardwareTables().values())
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", manual))))

    def keys(model):
        if not model.__subclasses__():
            yield from (field.alias or name for name, field in model.model_fields.items())
        for subclass in model.__subclasses__():
            yield from keys(subclass)

    shared_error_terms = re.compile(r"(noise|bias|bias_walk|resolution|range)(_|$)")
    assert {key for key in keys(Settings) if key not in words and not shared_error_terms.match(key)} == set()


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_template_holds_all_that_it_inherits(name, tmp_path):
    path = tmp_path / f"{name}.toml"
    path.write_text(template_text(hil.load_scenario(name).document), encoding="utf-8")
    assert "extends" not in tomllib.loads(path.read_text(encoding="utf-8"))
    assert hil.load_scenario(path).resolved() == hil.load_scenario(name).resolved()


def test_figures_from_cad_are_taken_in_their_own_units(load):
    tensor = np.array([[41866667, -120500, 310200], [-120500, 41866667, -98000], [310200, -98000, 6666667]])
    lengths = {"size_mm": [100, 100, 340], "centre_of_mass_mm": [1.2, -0.8, 12.5]}
    for inertia in ({"inertia_g_mm2": tensor}, {"inertia_kg_mm2": tensor / 1000}):
        scenario = load({"spacecraft": inertia | lengths})
        craft = scenario.resolved()["spacecraft"]
        np.testing.assert_allclose(craft["inertia_kg_m2"], tensor * 1e-9)
        np.testing.assert_allclose(
            [craft["size_m"], craft["centre_of_mass_m"]], np.divide(list(lengths.values()), 1000)
        )
        assert scenario.warnings == []
    with pytest.raises(hil.InputError, match="coercivity_A_mm: unknown key"):
        load({"spacecraft.hysteresis_rods": [{"coercivity_A_mm": 1}]})


def test_the_products_of_inertia_have_the_sign_that_the_manual_gives(load):
    masses = [{"mass_kg": 1, "centre_m": [side * 0.1, side * 0.2, 0]} for side in (1, -1)]
    assert load({"spacecraft.balance_masses": masses}).tables.spacecraft.inertia[0, 1] == pytest.approx(-2 * 0.1 * 0.2)


@pytest.mark.parametrize(
    ("name", "keys", "warning"),
    [
        ("inertia_g_mm2", {}, "inertia_kg_m2: .* can exceed 0.136"),
        ("inertia_g_mm2", {"size_m": False}, "inertia_kg_m2: .* spread its 4 kg over 3"),
        ("centre_in_mm", {}, "centre_of_mass_m: .* 12.4 m outside"),
        ("centre_in_mm", {"size_m": False}, "centre_of_mass_m: .* outside"),
        ("centre_in_mm", {"centre_of_mass_m": False, "inertia_g_mm2": [41900, 41900, 6700]}, "inertia_kg_m2: .* less"),
        ("centre_in_mm", {"centre_of_mass_m": False, "size_m": [100, 100, 340]}, "size_m: is 340 m long"),
    ],
)
def test_mass_properties_that_the_craft_cannot_have_are_warned_of(load, name, keys, warning):
    (found,) = load({"spacecraft": keys}, CASES / "files" / f"{name}.toml").warnings
    assert re.match(f"spacecraft.{warning}", found)


def test_one_entry_of_a_list_may_be_set_in_another_unit(load):
    keys = {"spacecraft.centre_of_mass_mm": [1, 2, 3], "spacecraft.centre_of_mass_m.2": 0.02}
    craft = load(keys | {"spacecraft.inertia_g_mm2.0": 49e6}).resolved()["spacecraft"]
    np.testing.assert_allclose(craft["centre_of_mass_m"], [0.001, 0.002, 0.02])
    moments = np.reshape(craft["inertia_kg_m2"], -1)
    np.testing.assert_allclose(moments[moments != 0], [0.049, 0.0462, 0.0109])
