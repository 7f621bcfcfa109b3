"""Other people's clients, talking to `hil emulate`."""

import json
import time

import numpy as np
import pytest
import serial

from hil.tools.emulate import ROOM_FIELD_T, SITE_M


def test_pyubx2(emulate):
    from pyubx2 import POLL, UBXMessage, UBXReader

    with serial.Serial(emulate("ubx").port, timeout=10) as port:
        reader = UBXReader(port, quitonerror=2)
        port.write(UBXMessage("NAV", "NAV-PVT", POLL).serialize())
        fix = reader.read()[1]
        assert (fix.fixType, fix.gnssFixOk, round(fix.lat, 2), round(fix.lon, 2)) == (3, 1, 51.48, 0)
        assert fix.year == time.gmtime().tm_year
        port.write(UBXMessage.config_set(1, 0, [("CFG_MSGOUT_UBX_NAV_POSECEF_UART1", 1)]).serialize())
        assert reader.read()[1].identity == "ACK-ACK"
        assert reader.read()[1].ecefX == pytest.approx(100 * SITE_M[0], abs=2000)
        port.write(
            UBXMessage.config_set(
                1, 0, [("CFG_MSGOUT_UBX_NAV_VELECEF_UART1", 1), ("CFG_MSGOUT_UBX_NAV_TIMEGPS_UART1", 1)]
            ).serialize()
        )
        assert {reader.read()[1].identity for _ in range(6)} >= {"NAV-VELECEF", "NAV-TIMEGPS"}


@pytest.mark.parametrize("encoding", "AB")
def test_novatel_edie(emulate, encoding):
    from novatel_edie import oem as edie

    with serial.Serial(emulate("novatel").port, timeout=10) as port:
        port.write(f"log com1 bestxyz{encoding} ontime 0.05\r".encode())
        parser = edie.Parser()
        parser.write(port.read(1000))
    logs = [message for message in parser if getattr(message, "name", "") == "BESTXYZ"]
    assert len(logs) >= 2
    assert [logs[0].x, logs[0].y, logs[0].z] == pytest.approx(SITE_M, abs=20)
    assert logs[0].header.week > 2400


def test_vectornav_vn200(emulate):
    import vectornav

    with vectornav.VN200(emulate("vn100").port, timeout=10) as imu:
        assert imu.read_model_number() == "VN-100T-CR"
        for values in (imu.read_imu(), imu.read_mag(), imu.read_ypr_mag_accel_gyro()):
            assert [values[f"mag_{axis}"] for axis in "xyz"] == pytest.approx(np.multiply(ROOM_FIELD_T, 1e4), abs=0.02)
        assert imu.read_quaternion()["q3"] == 1
        with pytest.raises(vectornav.VN200Error, match="Invalid Register"):
            imu.read_gps()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_smc(emulate):
    import smc

    emulator = emulate("pololu")
    board = smc.SMC(emulator.port)
    board.init()
    assert board.getFirmware() == (0xA3, 0x104)
    for action, dipole in ((lambda: board.speed(1600), 0.1), (lambda: board.speed7b(-127), -0.2), (board.stop, 0)):
        action()
        assert json.loads(emulator.stdout.readline())["dipole_A_m2"] == [dipole] * 3
    board.speed(3200)  # refused in safe start
    board.write((0xA1, 21))
    assert board.ser.read(2) == b"\0\0"
