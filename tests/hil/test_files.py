import json
import math
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import erfa
import numpy as np
import pytest

import hil
from hil.files.elements import find_satellite, read_element_sets
from hil.files.space_weather import read_space_weather
from spacemath.settings import SettingError
from spacemath.timescales import Epoch
from tests.support import CASES, capture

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
    assert np.linalg.norm(to_teme @ run["truth.position_m"][0] - 1e3 * np.array(first["teme_km"])) < 4.0
    assert np.linalg.norm(to_teme @ run["truth.velocity_m_s"][0] - 1e3 * np.array(first["teme_km_s"])) < 4e-3


def test_mean_elements_are_not_read_as_osculating(fly):
    path = saved(with_checksums(TLE))
    run = fly({"orbit.elements_file": path, "environment.gravity": "j4", "run.duration_s": 5400})
    later = find_satellite(path, "testsat").state_at(datetime(2024, 5, 9, 13, 30, tzinfo=UTC))
    assert np.linalg.norm(run["truth.position_m"][-1] - later.position_m) < 300.0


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
    assert read_space_weather(saved(text), day, day) == ({day: (220.5, 171.5, 5.0)}, [])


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
        return run["truth.density_kg_m3"][0]

    assert read_space_weather(capture("celestrak_sw_2024.csv"), *[date(2024, 5, 11)] * 2)[0][date(2024, 5, 11)][1:] == (
        177.1,
        271,
    )
    assert math.log2(density("11") / density("09")) > 0.5


def test_elements_that_sgp4_cannot_fly_are_refused_for_the_right_reason(load):
    decaying = {"orbit.elements_file": CASES / "files/decaying.tle"}
    assert load(decaying).warnings == []
    for epoch in ("2025-03-08T00:00:00Z", "2026-01-01T00:00:00Z"):
        with pytest.raises(hil.InputError, match="has decayed by 2025-03-0"):
            load(decaying | {"run.epoch": epoch})
    for path in (CASES / "files/xp_type4.tle", saved(json.dumps(OMM | {"EPHEMERIS_TYPE": 4}))):
        with pytest.raises(hil.InputError, match="SGP4-XP"):
            load({"orbit.elements_file": path})


@pytest.mark.parametrize(("name", "bstar"), [("bstar_two_digit_exponent.tle", 5e-11), ("no_checksum.tle", 1e-4)])
def test_unusual_element_lines_are_read(name, bstar):
    record = find_satellite(CASES / "files" / name, None).parse()
    assert (record.bstar, record.inclo) == pytest.approx((bstar, math.radians(97.5)), rel=1e-9, abs=0)


def test_an_opm_starts_a_run_at_its_state_and_epoch(fly):
    run = fly({"orbit.elements_file": CASES / "files/state.opm"})
    assert run.summary["epoch"].startswith("2025-03-01T00:00:00")
    # The frame bias of EME2000 is 14.6 mas in right ascension and 16.6 mas towards the pole.
    np.testing.assert_allclose(run["truth.position_m"][0], [6878e3, -0.487, 0.554], atol=2e-3)
    np.testing.assert_allclose(run["truth.velocity_m_s"][0], [0, -1000, 7547], atol=2e-3)


def ephemeris_message(frame, system, as_xml):
    """TESTSAT every minute from 12:00 UTC, by SGP4."""
    record, rows = find_satellite(saved(with_checksums(TLE)), None).parse(), []
    for minute in range(20):
        moment = datetime(2024, 5, 9, 12, minute)
        position, velocity = np.array(record.sgp4_tsince(minute)[1:])
        if frame == "ITRF2014":
            turn = erfa.rz(erfa.gmst82(*Epoch(moment.replace(tzinfo=UTC)).ut1(0.0)), np.eye(3))
            position, velocity = turn @ position, turn @ velocity - np.cross([0, 0, 7.292115e-5], turn @ position)
        rows.append([(moment + timedelta(seconds=18 * (system == "GPS"))).isoformat(), *position, *velocity])
    metadata = {"OBJECT_NAME": "TESTSAT", "CENTER_NAME": "EARTH", "REF_FRAME": frame, "TIME_SYSTEM": system}
    if as_xml:
        keys = ["EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
        pairs = [*metadata.items(), *(pair for row in rows for pair in zip(keys, row, strict=True))]
        return "<oem><segment>" + "".join(f"<{key}>{value}</{key}>" for key, value in pairs) + "</segment></oem>"
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        "META_START",
        *(f"{key} = {value}" for key, value in metadata.items()),
        "META_STOP",
    ]
    return "\n".join([*lines, *(" ".join(map(str, row)) for row in rows), "COVARIANCE_START", f"EPOCH = {rows[0][0]}"])


@pytest.mark.parametrize("form", [("TEME", "UTC", False), ("ITRF2014", "GPS", False), ("TEME", "GPS", True)])
def test_an_oem_gives_the_state_between_its_rows(form):
    moment = datetime(2024, 5, 9, 12, 7, 25, tzinfo=UTC)
    expected = read_element_sets(saved(with_checksums(TLE)))[0].state_at(moment)
    (found,) = read_element_sets(saved(ephemeris_message(*form)))
    assert found.epoch == moment.replace(minute=0, second=0)
    np.testing.assert_allclose(found.state_at(moment).position_m, expected.position_m, atol=1.0)
    np.testing.assert_allclose(found.state_at(moment).velocity_m_s, expected.velocity_m_s, atol=0.01)
    assert "without drag" in next(found.warnings(moment + timedelta(days=1)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("EME2000", "RTN", "REF_FRAME is 'RTN'"),
        ("= EARTH", "= MOON", "only EARTH"),
        ("= UTC", "= MET", "TIME_SYSTEM"),
        ("6878.0", "6878000.0", "kilometres"),
        ("Z_DOT = 7.547", "", "Z_DOT is empty"),
    ],
)
def test_a_state_that_cannot_be_placed_is_refused(old, new, message):
    with pytest.raises(hil.InputError, match=message):
        state((CASES / "files/state.opm").read_text().replace(old, new))


def test_a_radio_burst_gives_way_to_the_mean_flux(load):
    air = {"atmosphere": "msis", "space_weather_file": CASES / "files/sw_radio_burst.csv"}
    scenario = load({"environment": air, "spacecraft.size_m": [0.1, 0.1, 0.34], "run.epoch": "2011-03-08T12:00:00Z"})
    assert scenario.weather == {date(2011, 3, 8): (115.0, 115.4, 5)}
    assert "line 4: a flux of 938.6 is a radio burst" in scenario.warnings[0]


@pytest.mark.parametrize("day", [date(2027, 3, 15), date(2027, 2, 10)])
def test_a_monthly_prediction_takes_the_scenarios_ap(load, day):
    air = {"atmosphere": "msis", "space_weather_file": CASES / "files/sw_monthly.csv", "ap_index": 22}
    assert load({"environment": air, "run.epoch": f"{day}T12:00:00Z"}).weather == {day: (118, 119, 22)}


def test_the_older_text_format_reads_like_the_csv():
    kp_and_ap = "2601 12 10 13 10  7  7 10 13 17  87   4   5   4   3   3   4   5   6"
    text = f"""DATATYPE CssiSpaceWeather
# yy mm dd BSRN ND Kp Kp Kp Kp Kp Kp Kp Kp Sum Ap  Ap  Ap  Ap  Ap  Ap  Ap  Ap  Avg Cp C9 ISN F10.7 Q Ctr81 Lst81 F10.7 Ctr81 Lst81
BEGIN OBSERVED
2024 05 08 {kp_and_ap}   4 0.1 0 150 224.6 0 173.1 160.2 220.5 170.5 159.0
END OBSERVED
BEGIN DAILY_PREDICTED
2024 05 09 {kp_and_ap}   5 0.1 0 150 234.6   174.1 161.2 230.5 171.5 160.0
END DAILY_PREDICTED
BEGIN MONTHLY_PREDICTED
2024 06 01 2602  9                                                                       120 154.6   153.1 152.2 150.5 151.5 152.0
END MONTHLY_PREDICTED
"""
    day, june = date(2024, 5, 9), date(2024, 6, 20)
    assert read_space_weather(saved(text), day, day) == read_space_weather(saved(WEATHER), day, day)
    assert read_space_weather(saved(text), june, june)[0] == {june: (150.5, 151.5, 15)}
    with pytest.raises(hil.InputError, match="line 4: does not have the columns"):
        read_space_weather(saved(text.replace(" 159.0", "")), day, day)


@pytest.mark.parametrize(
    ("name", "position_m"), [("leap_row", (6941512, 561316, 707347)), ("leap_between", (6976520, 356095, 448736))]
)
def test_an_ephemeris_is_carried_across_a_leap_second(fly, name, position_m):
    np.testing.assert_allclose(fly({}, CASES / "files" / f"{name}.toml")["truth.position_m"][0], position_m, atol=50)


def test_the_state_inside_a_leap_second_is_one_second_before_midnight():
    text = (CASES / "files" / "leap_row.oem").read_text()
    (found,) = read_element_sets(saved(text))
    turn = 61 * math.sqrt(3.986004418e14 / 7e6**3)  # on the circle that made the file, which starts at 23:59:00
    assert found.state_at(datetime(2017, 1, 1, tzinfo=UTC)).position_m[0] == pytest.approx(7e6 * math.cos(turn), abs=1)
    with pytest.raises(hil.InputError, match=r"line 14: .*had no leap second"):
        state(text.replace("2016-12-31", "2016-12-30"))


@pytest.mark.parametrize("opening", ["", "CCSDS_OMM_VERS = 2.0\nMETA_START\n"])
def test_an_omm_may_give_a_semi_major_axis_and_call_its_theory_tle(opening):
    axis_km = (398600.4418 / (15.5 * 2 * math.pi / 86400) ** 2) ** (1 / 3)
    keys = {key: value for key, value in OMM.items() if key != "MEAN_MOTION"} | {"SEMI_MAJOR_AXIS": f"{axis_km} [km]"}
    text = opening + "MEAN_ELEMENT_THEORY = TLE\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
    np.testing.assert_allclose(state(text), state(with_checksums(TLE)), atol=0.01)
    with pytest.raises(hil.InputError, match="MEAN_ELEMENT_THEORY is 'DSST'"):
        state(text.replace("= TLE", "= DSST").replace("BSTAR", "MASS"))


def test_mean_elements_are_carried_across_a_leap_second():
    (found,) = read_element_sets(saved(json.dumps([OMM | {"EPOCH": "2016-12-31T23:50:00"}])))
    midnight = datetime(2017, 1, 1, tzinfo=UTC)
    before, after = found.state_at(midnight - timedelta(seconds=1)), found.state_at(midnight)
    assert math.dist(before.position_m, after.position_m) / math.hypot(*after.velocity_m_s) == pytest.approx(
        2, abs=0.01
    )
    with pytest.raises(hil.InputError, match="inside a leap second"):
        state(json.dumps([OMM | {"EPOCH": "2016-12-31T23:59:60.5"}]))
