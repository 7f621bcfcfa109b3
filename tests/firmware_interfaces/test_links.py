"""One suite for every link, with the two sessions in threads."""

import threading
from contextlib import contextmanager, suppress

import msgpack
import numpy as np
import pytest

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import RunAborted
from firmware_interfaces.flight_session import FlightSession, serve
from firmware_interfaces.links.inproc import InprocLink
from firmware_interfaces.links.opening import open_link
from firmware_interfaces.links.settings import LinkSettings
from firmware_interfaces.links.zeromq import ZmqLink, create_keys
from firmware_interfaces.plant_session import PlantSession

pytestmark = pytest.mark.usefixtures("load")
every_link = pytest.mark.parametrize("kind", ["zmq", "serial", "inproc"])


class Meddler:
    """Passes each message sent through `change`, which gives the messages to send instead."""

    def __init__(self, link, change):
        self.send = lambda message: [link.send(each) for each in change(message)]
        self.receive, self.close = link.receive, link.close


@contextmanager
def connected(kind, mission, change=lambda message: [message], timeout_s=5.0):
    software, endings = mission.flight_software(), []
    software.step(0)  # compiled before the clock starts
    software = mission.flight_software()
    settings = LinkSettings(type=kind, retry_s=0.01, timeout_s=timeout_s, connect_timeout_s=5.0)
    thread = None
    if kind == "inproc":
        link = InprocLink(FlightSession(software).answer)
    else:
        link, place = open_link(settings.changed(address="tcp://127.0.0.1:*"), is_plant=True)
        far, _ = open_link(settings.changed(address=place, port=place), is_plant=False)

        def flight():
            try:
                serve(far, software, settings, lambda: None, 0.0)
                endings.append("")
            except RunAborted as failure:
                endings.append(str(failure))
            far.close()

        thread = threading.Thread(target=flight)
        thread.start()
    bus = Bus(mission.devices)
    session = PlantSession(Meddler(link, change), bus, settings, [], lambda: None)
    try:
        yield session, bus, dict(software.identity), endings
    finally:
        session.say_goodbye("")
        if thread:
            thread.join()
        link.close()


def commands_over(session, bus, identity):
    session.greet(identity)
    history = []
    for tick in range(20):
        mag, coils, order = bus.samples["mag"], bus.samples["mtq"], bus.commands["mtq"]
        mag.valid = coils.valid = True
        mag.time_s = coils.time_s = tick / 4
        mag.field_T = 2e-5 * np.cos(tick / 90), 2e-5 * np.sin(tick / 90), 0
        coils.dipole_A_m2 = np.multiply(order.dipole_A_m2, 4 * order.on_time_s)
        session.exchange(tick)
        history.append(bus.command_words.tobytes())
    return history


@pytest.fixture
def mission(load):
    return load({}, "detumble").mission


@every_link
def test_lost_repeated_and_garbled_messages_change_nothing(kind, mission):
    fates = iter(np.random.default_rng(3).integers(4, size=10_000))

    def change(message):
        return [message] if message[1] == 5 else [[message], [], [message, message], [message[:-3]]][next(fates)]

    with connected("inproc", mission) as (session, bus, identity, _):
        expected = commands_over(session, bus, identity)
    with connected(kind, mission, change) as (session, bus, identity, _):
        assert commands_over(session, bus, identity) == expected
        assert session.retries > 0
    assert len(set(expected)) == 20


@every_link
@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("version", 2, "protocol version"),
        ("period_ns", 10**8, "period"),
        ("devices", [["mag", "gyro"]], "device list"),
        ("gps_epoch_s", 0.0, "epoch"),
    ],
)
def test_the_handshake_names_a_mismatch(kind, mission, key, value, words):
    with connected(kind, mission) as (session, _, identity, endings), pytest.raises(RunAborted, match=words):
        session.greet(identity | {key: value})
    assert kind == "inproc" or words in endings[0]


@every_link
def test_silence_times_out_on_both_sides(kind, mission):
    def cut_after_five(message):
        return [message] if msgpack.unpackb(message)[1] < 5 and message[1] != 5 else []

    with (
        connected(kind, mission, cut_after_five, timeout_s=0.3) as (session, bus, identity, endings),
        pytest.raises(RunAborted),
    ):
        commands_over(session, bus, identity)
    assert kind == "inproc" or "link.timeout_s" in endings[0]


@pytest.mark.parametrize("intruder", [None, "other keys", "no keys"])
def test_curve_admits_only_the_known_flight_computer(tmp_path, intruder):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    create_keys(ours)
    create_keys(theirs)
    (theirs / "plant.key").write_bytes((ours / "plant.key").read_bytes())
    plant = ZmqLink("tcp://127.0.0.1:*", True, ours)
    flight = ZmqLink(plant.address, False, {None: ours, "other keys": theirs, "no keys": None}[intruder])
    with suppress(OSError):
        flight.send(b"hello")
    assert plant.receive(0.5 if intruder else 10) == (None if intruder else b"hello")
    flight.close()
    plant.close()
