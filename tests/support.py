"""What many tests share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hil

ROOT = Path(__file__).parents[1]
CAPTURES = ROOT.parent / "shared" / "captures"
CASES = ROOT / "tests" / "cases"
RELEASED = ROOT / "tests" / "released"
ARDUINO_CORE = Path("/usr/share/arduino/hardware/arduino/avr")
HIL = [sys.executable, "-P", "-m", "hil"]

COAST = {
    "run": {"duration_s": 10, "log_period_s": 0.25},
    "orbit": {"altitude_km": 600, "inclination_deg": 97.8},
    "spacecraft": {"mass_kg": 4.0, "inertia_kg_m2": [0.0505, 0.0462, 0.0109]},
}
WHEEL = {"type": "wheel", "axis": [1, 0, 0], "spin_inertia_kg_m2": 2e-5}


def capture(name):
    if not (CAPTURES / name).exists():
        pytest.skip(f"{name} is other people's data and is not in the project; it is looked for in ../shared/captures")
    return CAPTURES / name


def rotation(quaternions):
    return Rotation.from_quat(np.array(quaternions), scalar_first=True)


def events_named(run, name):
    return [event for event in run.events if event["name"] == name]


def open_loop(*commands):
    return {"flightsw": {"mode": "open_loop", "commands": [{"at_s": 0, **command} for command in commands]}}


def command_line(*arguments, timeout=200, **options):
    return subprocess.run([*HIL, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)


def wait_for(condition, what, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def needs(*tools):
    """Marks a test that uses these programs, or the folders at these paths."""
    return pytest.mark.needs(*tools)


def plant_on_a_terminal(start, *options):
    plant = start("plant", "detumble", "--link", "serial", "--out", "run", "--no-report", *options)
    return plant, next(line for line in plant.stderr if "waiting" in line).split()[-1]


def real(driver, port, **keys):
    return {"hardware": {"driver": driver, "source": "real", "port": port, **keys}}


def logged(name, folder="run"):
    """The events of that name so far, in a run that may still be going."""
    return (Path(folder) / "events.jsonl").exists() and events_named(hil.open_run(folder), name)


def has_flown(seconds, folder="run"):
    if not (Path(folder) / "telemetry.arrows").exists():
        return False
    return hil.open_run(folder)["t_s"].max(initial=-1.0) >= seconds


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def children_of(process):
    threads = Path(f"/proc/{process.pid}/task").iterdir()
    return [int(pid) for thread in threads for pid in (thread / "children").read_text().split()]
