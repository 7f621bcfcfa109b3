"""Real recordings, the examples in the vendors' protocols, and damage."""

import json
import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_interfaces.drivers import (
    BUILT_IN,
    find_protocol,
    imtq,
    novatel,
    nsp,
    pololu,
    rm3100,
    scpi,
    ubx,
    vn100_codec,
)
from hil.tools.emulate import StandaloneEmulation
from hil.tools.standalone import standalone_channels
from tests.support import capture, command_line


def decoded(protocol, name):
    data, decoder = capture(name).read_bytes(), find_protocol(protocol).decoder
    whole, by_bytes = decoder(), decoder()
    messages = whole.feed(data) + whole.finish()
    assert [
        message for at in range(len(data)) for message in by_bytes.feed(data[at : at + 1])
    ] + by_bytes.finish() == messages
    return messages, json.loads(capture("expected.json").read_text())[name]


@pytest.mark.parametrize("name", ["vn100_binary.bin", "vn100_ascii.bin", "vn100_ymr_lf.txt"])
def test_vn100_recordings(name):
    messages, expected = decoded("vn100", name)
    assert Counter(message["type"] for message in messages) == expected["counts"]
    ours = {
        "time_ns": ("time_s", 1e-9), "ypr_deg": ("yaw_pitch_roll_rad", math.pi / 180), "quat_xyzw": ("attitude_ned_xyzw", 1),
        "gyro_rad_s": ("rate_rad_s", 1), "accel_m_s2": ("acceleration_m_s2", 1), "mag_gauss": ("field_T", 1e-4),
        "uncomp_accel_m_s2": ("raw_acceleration_m_s2", 1), "uncomp_gyro_rad_s": ("raw_rate_rad_s", 1),
        "temp_C": ("temperature_C", 1), "pres_kPa": ("pressure_Pa", 1e3),
    }  # fmt: skip
    for end, message in (("first", messages[0]), ("last", messages[-1])):
        for key, value in expected[f"{end}_{message['type']}"].items():
            if key != "type":
                np.testing.assert_allclose(message[ours[key][0]], np.multiply(value, ours[key][1]), rtol=2e-7)


@pytest.mark.parametrize("name", ["novatel_leo_epoch.txt", "novatel_manual_bestxyza.txt"])
def test_novatel_recordings(name):
    messages, expected = decoded("novatel", name)
    ours = {
        "name": "type",
        "week": "gps_week",
        "pos_status": "status",
        "pos_type": "position_type",
        "pos_m": "position_m",
        "vel_m_s": "velocity_m_s",
    }
    for message, log in zip(messages, expected["logs"], strict=True):
        assert message["gps_time_of_week_s"] * 1000 == log.pop("ms")
        assert {key: message[ours.get(key, key)] for key in log} == log


def test_ublox_recording_has_no_fix():
    messages, expected = decoded("ubx", "ublox_nofix.ubx")
    assert len(messages) == expected["messages"]
    assert Counter(m["type"] for m in messages if m["type"] in expected["counts"]) == expected["counts"]
    assert messages[0] == {"type": "GNRMC", "valid": False, "utc": "07:29:18.00", "date": "2023-04-17"}
    assert next(m for m in messages if m["type"] == "ACK-NAK") == {"type": "ACK-NAK", "class": 6, "id": 138}
    assert not any(message.get("valid") for message in messages)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_decode_reads_a_log_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "log").write_text(
        "title\n" + vn100_codec.line("VNRRG,17,+00.2000,-00.0500,+00.4000").decode().strip(), encoding=encoding
    )
    assert json.loads(command_line("decode", "vn100", "log").stdout)["field_T"] == [2e-5, -5e-6, 4e-5]
    assert (
        command_line("decode", "ubx", "log", "--nonsense").returncode
        == command_line("decode", "novatel", "log").returncode
        == 2
    )


def test_published_examples_byte_for_byte():
    values = {
        "time_s": [1],
        "raw_field_T": [25e-6, -12.5e-6, 50e-6],
        "raw_rate_rad_s": [0.5, 0, -0.25],
        "temperature_C": [25],
    }
    examples = {
        "FA0501001A0000CA9A3B000000000000803E000000BE0000003F0000003F00000000000080BE0000C8415657": vn100_codec.binary_frame(
            5, [1, 0x1A], values
        ),
        b"$VNRRG,01*72\r\n".hex(): vn100_codec.line("VNRRG,01"),
        b"$VNRRG,01*E15F\r\n".hex(): vn100_codec.line("VNRRG,01", with_crc=True),
        "B562010700000819": ubx.frame(ubx.PVT),
        "C0201188000300 0000DBDCD7E0C0": nsp.encode(0x20, 0x11, 0x88, bytes.fromhex("0003000000C0")),
        "C020118715D3D5C0": nsp.encode(0x20, 0x11, 0x87, b"\x15"),
        "AA0D05003239": pololu.packet(*pololu.duty_command(1600), number=13, with_crc=True),
        "8600643F": pololu.packet(*pololu.duty_command(-3200), with_crc=True),
        "06E8030CFE0000F401": imtq.drive_command((0.1, -0.05, 0), 0.5),
        "03": imtq.drive_command((0.1, 0, 0), 1e-4),
    }
    for text, ours in examples.items():
        assert ours == bytes.fromhex(text)
    assert novatel.crc(b"123456789") == 0x2DFD2D88
    assert rm3100.decode_field(bytes.fromhex("0005DCFFFE89000BB8"), 200) == pytest.approx(
        [20e-6, -5e-6, 40e-6], rel=2e-3
    )
    (fix,) = ubx.Decoder().feed(b"$GPGGA,014002.00,1520.0391,S,05429.0384,E,1,24,0.5,612090.04,M,-21.40,M,,*6F\r\n")
    assert (math.degrees(fix["latitude_rad"]), fix["height_m"]) == pytest.approx((-15.333985, 612068.64))


def receiver():
    channels = standalone_channels("novatel", [], {})
    StandaloneEmulation(channels, 1).update(0.0)
    return channels[0]


FRAMES = {
    "vn100 text": (vn100_codec.Decoder, lambda n: vn100_codec.line(f"VNRRG,19,{n},0,0")),
    "vn100 binary": (vn100_codec.Decoder, lambda n: vn100_codec.binary_frame(4, [8], {"raw_rate_rad_s": [n, 0, 0]})),
    "novatel text": (novatel.Decoder, lambda n, channel=receiver(): novatel.bestxyz(channel, False)),  # noqa: B008
    "novatel binary": (novatel.Decoder, lambda n, channel=receiver(): novatel.bestxyz(channel, True)),  # noqa: B008
    "ubx": (ubx.Decoder, lambda n: ubx.frame(ubx.POSECEF, bytes([n]) * 20)),
    "nsp": (nsp.Decoder, lambda n: nsp.encode(0x11, 0x20, 0xA7, bytes([n, 0xC0, 0xDB]))),
    "pololu": (lambda: pololu.Commands(with_crc=True), lambda n: pololu.packet(0x85, n, 3, number=13, with_crc=True)),
    "scpi": (scpi.Lines, lambda n: f"{n}.5\r\n".encode()),
}


@pytest.mark.parametrize("name", FRAMES)
@given(
    damage=st.sampled_from(["cut", "drop", "flip"]),
    place=st.integers(0, 400),
    bit=st.integers(0, 7),
    chunk=st.integers(1, 50),
)
def test_damage_costs_only_the_frame_it_falls_in(name, damage, place, bit, chunk):
    decoder, make = FRAMES[name]
    frames = [make(n) for n in range(6)]
    clean, hit, at = decoder().feed(b"".join(frames)), frames[2], place % len(frames[2])
    frames[2] = (
        hit[:at] + {"cut": b"", "drop": hit[at + 1 :], "flip": bytes([hit[at] ^ 1 << bit]) + hit[at + 1 :]}[damage]
    )
    data, reader = b"".join(frames), decoder()
    found = [
        message for start in range(0, len(data), chunk) for message in reader.feed(data[start : start + chunk])
    ] + reader.finish()
    if name == "scpi":  # which has no check, and no start of a line
        assert found[:2] + found[-2:] == clean[:2] + clean[-2:]
    else:
        assert found in (clean, clean[:2] + clean[3:])


@pytest.mark.parametrize("name", FRAMES)
def test_noise_is_survived_in_bounded_memory(name):
    decoder, make = FRAMES[name]
    reader, draw = decoder(), random.Random(1)
    for noise in [draw.randbytes(2000) for _ in range(30)] + [make(1)[:1] + b"A" * 20000, make(1)[:1] * 5000]:
        reader.feed(noise)
        assert len(reader.pending) <= reader.longest
    assert (reader.feed(b"\n" + make(1) * 2) + reader.finish())[-1] == decoder().feed(make(1))[0]


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name not in ("icm20948", "bno055")])  # which have none
def test_an_emulator_survives_noise(name):
    own = {"module": "any", "class": "Any", "unit": "uT", "emulator": "lis2mdl"}
    keys = {"nsp": {"model": "rw4"}, "circuitpython": own}.get(name, {})
    emulator = find_protocol(name).emulator(standalone_channels(name, [], keys))
    draw = random.Random(2)
    assert all(isinstance(emulator.feed(draw.randbytes(500)) + emulator.advance(), bytes) for _ in range(100))
