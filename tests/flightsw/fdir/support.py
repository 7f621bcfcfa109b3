"""FDIR with no plant. A test makes up the samples and calls the kernels as plain Python, so nothing is compiled."""

import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.datasheets import DATASHEETS
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.onboard_config import OnboardConfig
from flightsw.fdir.responses import Fdir, respond
from flightsw.fdir.samples import check_sample, sample_check
from flightsw.fdir.settings import FdirSettings
from flightsw.fdir.symptoms import Symptom
from flightsw.sensing.coil_cycle import build_coil_cycle
from flightsw.sensing.vectors import build_sensing
from spacemath.mass_properties import MassProperties

INERTIA = np.diag([0.05, 0.05, 0.02])
GYRO = {"type": "gyro", "noise_rad_s": 1e-4}
MAGNETOMETER = {"type": "magnetometer", "noise_T": 1e-7}
COILS = {"type": "magnetorquer", "max_dipole_A_m2": 0.2, "noise_A_m2": 1e-3}
WHEEL = {
    "type": "wheel",
    "axis": [1, 0, 0],
    "spin_inertia_kg_m2": 2e-5,
    "max_torque_N_m": 1e-3,
    "max_speed_rad_s": 600,
    "noise_rad_s": 0.05,
}
FAULT_S = 60.0  # when the made-up faults begin


class LabelledFdir(Fdir):
    def __init__(self, context, settings):
        self.parts = {}
        super().__init__(context, settings)

    def add_part(self, device, label, part):
        self.parts[label] = super().add_part(device, label, part)
        return self.parts[label]


class Craft:
    """`raised` holds the time at which each (part, symptom) was first raised."""

    def __init__(self, devices, period_s=0.25, inertia=INERTIA, quiet_s=0.0, **settings):
        sheets = {name: DATASHEETS[table["type"]].model_validate(table) for name, table in devices.items()}
        mass = MassProperties(mass_kg=4.0, inertia_kg_m2=inertia.tolist())
        config = OnboardConfig(epoch=None, world=None, orbit=None, mass=mass, devices=sheets)
        self.computer = Computer(period_s=period_s, step_s=period_s, inertia=inertia.tolist())
        self.context = BuildContext(config, self.computer, Bus(sheets), [], "", {})
        self.fdir = LabelledFdir(self.context, FdirSettings(**settings))
        self.cycle = build_coil_cycle(config, period_s, quiet_s)
        self.sensing = build_sensing(self.context, self.cycle)
        self.sample_checks = {name: sample_check(self.fdir, name, self.cycle) for name in sheets}
        self.devices, self.raised, self.period_s = self.context.devices, {}, period_s
        self._random = np.random.default_rng(25)

    def ticks(self, span_s):
        """Yields the time of each tick, and responds to whatever the loop's body has raised."""
        for _ in range(round(span_s / self.period_s)):
            self.computer.time_s += self.period_s
            yield self.computer.time_s
            for label, health in self.fdir.parts.items():
                for symptom in Symptom if health.raised else ():
                    if health.raised >> symptom & 1:
                        self.raised.setdefault((label, symptom), self.computer.time_s)
            respond(self.fdir.responder, self.computer)

    def noise(self, sigma, count=3):
        return self._random.normal(0.0, sigma, count)

    def give(self, name, values, valid=True, age_s=0.0):
        """A new sample, which is checked as every sample is."""
        device = self.devices[name]
        device.sample.valid, device.sample.time_s, device.values[:] = valid, self.computer.time_s - age_s, values
        self.give_nothing(name)

    def give_nothing(self, name):
        check_sample(self.sample_checks[name], self.computer.time_s, self.period_s)

    def events(self, name):
        return [event for event in self.context.events if event.name == name]

    def isolated(self):
        return {label for label, health in self.fdir.parts.items() if not health.part.healthy}

    def assert_raised(self, label, *symptoms, within_s, after_s=FAULT_S):
        """These symptoms of this part and nothing else, the first of them soon after the fault began."""
        assert set(self.raised) == {(label, symptom) for symptom in symptoms}, self.raised
        assert after_s <= min(self.raised.values()) <= after_s + within_s, self.raised


def swing(time_s):
    """The rate of a craft that its wheels turn to and fro, and their momentum, which is the opposite of its own."""
    rate = np.radians([3.0, 2.0, 4.0]) * np.sin(np.array([0.2, 0.15, 0.1]) * time_s)
    return rate, -INERTIA @ rate
