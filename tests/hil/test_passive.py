import math
import tomllib

import numpy as np
import pytest

import hil
from hil.design.passive.layout import PassiveDesign, Specification
from plant.aero_table import ALPHAS_DEG, CORNERS, PHIS_DEG, table_of
from tests.support import command_line
from validation import passive

SIZES = {"1U": (0.113, 0.1, 0.1), "3U": (0.34, 0.1, 0.1), "6U": (0.366, 0.1, 0.226), "12U": (0.366, 0.226, 0.226)}


def box_area(alpha, phi, x=0.3405, y=0.1, z=0.1):
    return y * z * (np.abs(np.cos(alpha)) + np.sin(alpha) * (x / y * np.abs(np.sin(phi)) + x / z * np.abs(np.cos(phi))))


def test_a_boxs_table_is_the_studys_formula_and_a_hidden_part_adds_nothing():
    box, alpha, phi = (
        CORNERS * [0.3405, 0.1, 0.2] + [1, 2, 3],
        *np.meshgrid(np.radians(ALPHAS_DEG), np.radians(PHIS_DEG), indexing="ij"),
    )
    table = table_of([box, CORNERS * 0.05 + [1, 2, 3]])
    np.testing.assert_allclose(table.area_m2, box_area(alpha, phi, z=0.2), atol=1e-8)
    np.testing.assert_allclose(table.centre_m - [1, 2, 3], 0, atol=1e-8)
    in_line = table_of([CORNERS, CORNERS * [0, 2, 1] + [-5, 0.5, 0]])
    assert in_line.area_m2[[0, 30], 0] == pytest.approx([2, 1])
    assert in_line.centre_m[0, 0, 1] == pytest.approx(0.5)


def test_plates_a_computed_table_and_a_csv_fly_alike(fly, load, tmp_path):
    rows = [
        f"{a};{p};{box_area(math.radians(a), math.radians(p))};0;0;0".replace(".", ",")
        for a in range(0, 181, 3)
        for p in range(-180, 181, 3)
    ]
    text = "From CAD\nAlpha deg;Phi deg;Area m2;CP x m;CP y m;CP z m\n"
    (tmp_path / "aero.csv").write_text(text + "\n".join(rows), encoding="utf-16")
    plates, *tables = (
        fly({"run.duration_s": 6000} | keys, "samsat")["truth.attack_deg"]
        for keys in ({}, {"spacecraft.shadowing": True}, {"spacecraft.aero_table_file": "aero.csv"})
    )
    np.testing.assert_allclose(tables, [plates, plates], atol=0.02)
    (tmp_path / "aero.csv").write_text(text + "\n".join(rows[:200] + rows[201:]))
    with pytest.raises(hil.InputError, match="has no row for α = 3, φ = 57"):
        load({"spacecraft.aero_table_file": "aero.csv"}, "samsat")


def test_parts_add_up_stowed_deployed_measured_and_balanced(load):
    def whole(**keys):
        return load({"spacecraft": keys}, "passive-gravity-3u").tables.spacecraft.whole

    stowed, deployed = whole(configuration="stowed"), whole()
    assert deployed.centre_m == pytest.approx([0.1 / 3.7, 0, 0])
    assert deployed.inertia[1, 1] == pytest.approx(3.6 * (0.34**2 + 0.01) / 12 + 0.1 * 0.0013 / 12 + 0.36 / 3.7)
    converted = whole(mass_kg=3.7, centre_of_mass_m=stowed.centre_m, inertia_kg_m2=stowed.inertia)
    np.testing.assert_allclose(converted.inertia, deployed.inertia, atol=1e-15)
    assert whole(balance_masses=[{"mass_kg": 0.5, "centre_m": [-0.2, 0, 0]}]).centre_m == pytest.approx([0, 0, 0])


def test_gravity_gradient_frequencies_match_the_textbook(load):
    design = PassiveDesign(load({"environment.atmosphere": "none"}, "passive-6u"), Specification())
    yaw, roll, pitch = np.linalg.eigvalsh(design.body.inertia)
    k1, k3 = (pitch - yaw) / roll, (pitch - roll) / yaw
    expected = [math.sqrt(3 * (roll - yaw) / pitch), *np.sqrt(np.roots([1, -(1 + 3 * k1 + k1 * k3), 4 * k1 * k3]))]
    assert np.sort(np.abs(design.chosen.poles.imag))[::2] == pytest.approx(sorted(expected), rel=1e-4)
    assert (len(design.equilibria), sum(each.stability == "stable" for each in design.equilibria)) == (24, 4)


def test_nomograms_agree_or_are_conservative():
    assert [row for row in passive.nomograms(flights=40) if not row.met] == []


@pytest.mark.parametrize("size", SIZES)
def test_the_tool_works_from_1u_to_12u_and_its_balance_mass_helps(load, size, tmp_path):
    parts = f"spacecraft.parts=[{{mass_kg={1100 * math.prod(SIZES[size])}, size_m={list(SIZES[size])}}}, {{mass_kg=0.1, centre_m=[0.05, 0, 0]}}]"
    done = command_line(
        "design", "passive", "passive-aero-3u", "--set", parts, "--flights", 3, "--rate-sigma-deg-s", 0.03, "--out", "d"
    )
    assert "The kind is" in done.stdout, done.stderr
    assert "Against static margin" in (tmp_path / "d" / "report.html").read_text()
    pasted = tomllib.loads(done.stdout.partition("# To paste into the scenario")[2].partition("Report:")[0])
    if "spacecraft" in pasted:
        design = PassiveDesign(
            load(tomllib.loads(parts), "passive-aero-3u").with_overrides({"spacecraft": pasted["spacecraft"]}),
            Specification(),
        )
        assert design.well.probability(design.body, math.radians(0.03)) > 0.93


def test_the_handover_scenario_uses_the_computed_limits(load):
    design, settings = PassiveDesign(load({}, "samsat"), Specification()), load({}, "samsat-handover").tables.flightsw
    assert design.kind == "three-axis gravitational-aerodynamic"
    assert design.well.handover(design.body, 0.8) == pytest.approx(
        (settings.handover.angle_rad, settings.handover.rate_rad_s), rel=0.02
    )
    assert abs(design.chosen.attitude.as_quat(scalar_first=True) @ settings.target.offset_wxyz) > 0.99999
