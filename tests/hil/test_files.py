import json
import math
from datetime import UTC, date, datetime
from pathlib import Path

import erfa
import numpy as np
import pytest

import hil
from hil.files.elements import find_satellite, read_element_sets
from hil.files.space_weather import read_space_weather
from spacemath.settings import SettingError
from spacemath.timescales import Epoch
from tests.support import capture, column

# Invented elements, and the same as an OMM.
TLE = """TESTSAT
1 99001U 24001A   24130.50000000  .00010000  00000+0  25000-3 0  9999
2 99001  51.6000 147.8000 0003000 150.4000 338.5000 15.50000000 10000
"""
OMM = {
    "OBJECT_NAME": "TESTSAT", "NORAD_CAT_ID": "99001", "EPOCH": "2024-05-09T12:00:00.000", "MEAN_MOTION": "15.5",
    "ECCENTRICITY": ".0003", "INCLINATION": "51.6", "RA_OF_ASC_NODE": "147.8", "ARG_OF_PERICENTER": "150.4",
    "MEAN_ANOMALY": "338.5", "BSTAR": ".25E-3",
}  # fmt: skip
WEATHER = "DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81\n2024-05-08,4,220.5,170.5\n2024-05-09,5,230.5,171.5\n"


def with_checksums(text):
    from sgp4.io import fix_checksum

    return "\n".join(fix_checksum(line) if line[:2] in ("1 ", "2 ") else line for line in text.split("\n"))


def saved(text, encoding="utf-8"):
    Path("saved").write_bytes(text.encode(encoding))
    return Path("saved").absolute()


def state(text, encoding="utf-8"):
    (found,) = read_element_sets(saved(text, encoding))
    return np.ravel(found.state_at(found.epoch))


@pytest.mark.parametrize(
    "name",
    [
        "stations_3line.tle",
        "stations_2line.tle",
        "stations_omm.csv",
        "stations_omm.json",
        "vanguard_omm.xml",
        "starlette_omm.kvn",
        "alpha5_A0000.tle",
    ],
)
def test_each_captured_file_starts_a_run_at_sgp4s_state(fly, name):
    expected = json.loads(capture("expected.json").read_text())[name]
    first = expected["first"]
    assert len(read_element_sets(capture(name))) == expected["records"]
    run = fly({"orbit.elements_file": capture(name), "orbit.satellite": first["catalog"]})
    epoch = Epoch(datetime.fromisoformat(run.summary["epoch"]))
    assert sum(epoch.ut1(0.0)) == pytest.approx(first["epoch_jd"], abs=1e-8)
    # By the other road: the true equator and equinox, and the equation of the equinoxes.
    to_teme = erfa.rz(erfa.eqeq94(*epoch.tt(0.0)), erfa.pnm06a(*epoch.tt(0.0)))
    assert np.linalg.norm(to_teme @ column(run, "truth.position_m")[0] - 1e3 * np.array(first["teme_km"])) < 4.0
    assert np.linalg.norm(to_teme @ column(run, "truth.velocity_m_s")[0] - 1e3 * np.array(first["teme_km_s"])) < 4e-3


def test_mean_elements_are_not_read_as_osculating(fly):
    path = saved(with_checksums(TLE))
    run = fly({"orbit.elements_file": path, "environment.gravity": "j4", "run.duration_s": 5400})
    later = find_satellite(path, "testsat").state_at(datetime(2024, 5, 9, 13, 30, tzinfo=UTC))
    assert np.linalg.norm(column(run, "truth.position_m")[-1] - later.position_m) < 300.0


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([OMM]),
        "\n".join(f"{key} = {value}" for key, value in OMM.items()),
        "<omm><segment>" + "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items()) + "</segment></omm>",
        ",".join(OMM) + "\n" + ",".join(OMM.values()),
        "My satellites;;\n\n" + ";".join(OMM).lower() + "\n" + ";".join(OMM.values()).replace(".", ",") + "\n;;;\n",
        "  " + with_checksums(TLE).replace("\n", " \r\n\r\n").replace(" ", "\u00a0"),
    ],
    ids=["json", "kvn", "xml", "csv", "spreadsheet", "pasted"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_gives_the_same_state(text, encoding):
    np.testing.assert_allclose(state(text, encoding), state(with_checksums(TLE)), atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "\n".join(" ".join(line.split()) for line in with_checksums(TLE).split("\n")),
            "line 2: .*pasting collapses spaces",
        ),
        (with_checksums(TLE).replace("51.6", "52.6"), "line 3: has checksum"),
        (TLE[:78], "line 2: .*without its other line"),
        (json.dumps(OMM | {"REF_FRAME": "EME2000"}), "REF_FRAME"),
        (json.dumps(OMM | {"EPOCH": "09/05/2024 12:00:00"}), "ambiguous"),
        (json.dumps(OMM | {"EPOCH": "2024-05-09 12:00"}), "no seconds"),
        (json.dumps(OMM | {"BSTAR": None}), "BSTAR is missing"),
        (json.dumps(OMM | {"MEAN_MOTION": "155"}), "MEAN_MOTION is 155"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not usable XML"),
        ("[" * 100_000, "nested too deeply"),
        ("hello", "holds neither"),
    ],
    ids=range(11),
)
def test_damaged_elements_are_refused_with_the_cause(text, message):
    with pytest.raises(hil.InputError, match=message):
        state(text)


def test_a_satellite_is_chosen_by_name_or_number_and_its_newest_set_wins():
    path = saved(
        with_checksums(
            TLE + TLE.replace("24130", "24131") + TLE.replace("99001", "A0002").replace("TESTSAT", "0 OTHER")
        )
    )
    assert find_satellite(path, 99001).epoch.day == 10
    assert find_satellite(path, "A0002").name == find_satellite(path, "100002").name == "OTHER"
    with pytest.raises(SettingError, match="did you mean TESTSAT"):
        find_satellite(path, "TESTSATT")
    with pytest.raises(SettingError, match="is needed"):
        find_satellite(path, None)


@pytest.mark.parametrize(
    "text", [WEATHER, "Space weather\n" + WEATHER.replace(",", ";").replace(".5", ",5").replace("-", "/")]
)
def test_msis_gets_yesterdays_flux(text):
    day = date(2024, 5, 9)
    assert read_space_weather(saved(text), day, day) == {day: (220.5, 171.5, 5.0)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WEATHER.replace("05-08", "05-07"), "no row for 2024-05-08"),
        (WEATHER.replace(",5,", ",,"), "line 3: AP_AVG is empty"),
        (WEATHER.replace(".5", ",5"), "decimal commas"),
    ],
)
def test_gaps_in_space_weather_are_named(text, message):
    with pytest.raises(hil.InputError, match=message):
        read_space_weather(saved(text), date(2024, 5, 9), date(2024, 5, 9))


def test_the_storm_of_may_2024_thickens_the_air(fly):
    def density(day):
        air = {"atmosphere": "msis", "space_weather_file": capture("celestrak_sw_2024.csv")}
        run = fly({"environment": air, "spacecraft.size_m": 0.1, "run.epoch": f"2024-05-{day}T12:00:00Z"})
        return column(run, "truth.density_kg_m3")[0]

    assert read_space_weather(capture("celestrak_sw_2024.csv"), *[date(2024, 5, 11)] * 2)[date(2024, 5, 11)][1:] == (
        177.1,
        271,
    )
    assert math.log2(density("11") / density("09")) > 0.5
