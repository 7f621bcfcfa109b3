"""A sensor, a disturbance and a control law each take one new file and one registration, as docs/architecture.md says."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hil
from tests.support import ROOT, command_line, rotation

SHEET = """

@device_type("horizon")
class Horizon(Mounted):
    model_config = keys_in("rad")

    class sample(records.Sample):
        nadir: Vec3
"""
SENSOR = """
from firmware_interfaces import datasheets
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceModel, DeviceContext
from plant.noise import ErrorModel, corrupt
from spacemath.compiled import Record, Task, kernel
from spacemath.rotations import rotate_back
from spacemath.vectors import scale, unit


class Horizon(Record):
    reading: datasheets.Horizon.sample
    errors: ErrorModel


@kernel
def measure(sensor: Horizon, craft: Craft) -> None:
    nadir = rotate_back(craft.truth.attitude, scale(unit(craft.truth.position_m), -1.0))
    sensor.reading.nadir = corrupt(sensor.errors, nadir)


class Model(datasheets.Horizon, DeviceModel):
    def build(self, context: DeviceContext) -> Behaviour:
        return Behaviour(Task(measure, Horizon(reading=context.reading, errors=self.errors(context, self.to_body))))
"""


@pytest.fixture
def checkout(tmp_path):
    for package in ("spacemath", "firmware_interfaces", "plant", "flightsw", "hil", "configs"):
        shutil.copytree(ROOT / package, tmp_path / "checkout" / package)
    return tmp_path / "checkout"


def fly_from(checkout, scenario, *keys):
    options = [f"--set={key}" for key in ("run.duration_s=20", "requirements=[]", *keys)]
    interpreted = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_DISABLE_JIT": "1"}
    done = command_line("run", scenario, "--out", "run", *options, env=interpreted)
    assert done.returncode == 0, done.stderr
    return hil.open_run("run")


def test_a_new_sensor(checkout):
    (checkout / "plant/devices/horizon.py").write_text(SENSOR)
    with (checkout / "firmware_interfaces/datasheets.py").open("a") as sheets:
        sheets.write(SHEET)
    run = fly_from(checkout, "detumble", "devices.eye.type=horizon", "devices.eye.noise_deg=0.1")
    position = run["truth.position_m"]
    nadir = rotation(run["truth.attitude"]).inv().apply(-position / np.linalg.norm(position, axis=1)[:, None])
    assert np.std(run["sample.eye.nadir"] - nadir) == pytest.approx(np.radians(0.1), rel=0.3)
    assert run["flightsw.eye.healthy"].all()


def test_a_new_law(checkout):
    laws = checkout / "flightsw/laws"
    lazy = (laws / "pd.py").read_text().replace('"pd"', '"lazy"').replace("sub(forward, feedback)", "ZERO")
    (laws / "lazy.py").write_text(lazy)
    with (laws / "__init__.py").open("a") as registry:
        registry.write('from flightsw.laws import lazy\nPOINTING_LAWS["lazy"] = lazy.Pd\n')
    run = fly_from(checkout, "nadir-wheels", "flightsw.pointing.law=lazy", "run.duration_s=300")
    assert run["flightsw.reference.valid"].any()
    assert not run["flightsw.demand.torque_N_m"].any()


@pytest.mark.parametrize(
    "edited", ["spacemath/vectors.py", "plant/craft.py", "flightsw/missions/formation/reference.py"]
)
def test_an_edit_to_anything_that_a_kernel_inlines_outdates_its_machine_code(checkout, edited):
    script = "import hil; from spacemath.compiled.loader import _fingerprint; print(_fingerprint('hil'))"
    before = subprocess.check_output([sys.executable, "-c", script], cwd=checkout)
    with (checkout / edited).open("a") as source:
        source.write("\n")
    assert subprocess.check_output([sys.executable, "-c", script], cwd=checkout) != before


DISTURBANCE = """
from plant.craft import Loads
from plant.disturbances.base import Disturbance
from spacemath.compiled import Record, kernel
from spacemath.vectors import add


class Leak(Record):
    leak_torque_N_m: float = 1e-6


@kernel
def add_load(leak: Leak, loads: Loads) -> None:
    loads.torque_N_m = add(loads.torque_N_m, (0.0, 0.0, leak.leak_torque_N_m))


def build(context):
    return Disturbance(Leak(), "leak_torque_N_m", add_load=add_load)
"""


def test_a_new_disturbance(checkout):
    (checkout / "plant/disturbances/leak.py").write_text(DISTURBANCE)
    with (checkout / "plant/disturbances/__init__.py").open("a") as listed:
        listed.write("from plant.disturbances import leak\nDISTURBANCES += (leak.build,)\n")
    still = "flightsw.mode=idle", "spacecraft.rate_deg_s=[0,0,0]", "spacecraft.residual_dipole_A_m2=[0,0,0]"
    run = fly_from(checkout, "detumble", *still)
    assert run["truth.rate_rad_s.z"][-1] == pytest.approx(1e-6 * 20 / 0.0109, rel=1e-4)
    assert run["truth.leak_torque_N_m"][-1] == 1e-6
