"""`hil polarity`: pulses each coil and wheel, and sees whether the sensors feel it on the right axis."""

import math
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from firmware_interfaces.datasheets import Gyro, Magnetometer, Magnetorquer, Wheel
from hil.errors import InputError
from hil.runs.scenario import Scenario
from hil.runs.trial import Trial, trial
from spacemath.compiled import Floats

PATTERN = (1.0, -1.0, -1.0, 1.0)  # cancels any steady drift, and leaves a wheel as it was
STRENGTH = 0.5
NEEDS_AIR_BEARING = 'not checked: that takes an air bearing, and a real gyro with joins = "direct"'
ALIGNED = math.cos(math.radians(35.0))


class Finding(NamedTuple):
    actuator: str
    sensor: str
    verdict: str

    @property
    def is_fault(self) -> bool:
        return self.verdict not in ("ok", NEEDS_AIR_BEARING)


class _Pulse(NamedTuple):
    device: str
    axis: int
    size: float
    start_s: float


def check_polarity(scenario: Scenario, armed: bool) -> list[Finding]:
    """A real actuator is judged by live readings alone, and any other by the models."""
    devices = scenario.tables.devices
    actuators = {name for name, device in devices.items() if isinstance(device, Magnetorquer | Wheel)}
    if not actuators:
        raise InputError(f"{scenario.name}: has no magnetorquer or wheel to check")
    real, findings = {name for name, device in devices.items() if device.is_real}, list[Finding]()
    if actuators - real:
        modelled = scenario.simulated() if real else scenario
        findings += [
            each._replace(sensor=f"{each.sensor} (modelled)") if real else each
            for each in _Flight(modelled, actuators - real, devices).run(armed=False)
        ]
    if actuators & real:
        # Laid over the model, a reading would show what the scenario says the coils do, and not what they do.
        as_read = {f"devices.{name}.hardware.joins": "direct" for name in real if devices[name].type == "magnetometer"}
        live = scenario.with_overrides(as_read | {"faults": []}, "hil polarity")
        tables = {name: device.hardware for name, device in live.tables.devices.items()}
        sensors = {name for name in real if (table := tables[name]) and table.joins == "direct"}
        findings += _Flight(live, actuators & real, sensors).run(armed)
    return findings


class _Flight:
    def __init__(self, scenario: Scenario, actuators: Collection[str], sensors: Collection[str]) -> None:
        self._actuators, self._sensors = actuators, sensors
        self._scenario, self._config = scenario, scenario.mission.configs[""]
        period_s = scenario.mission.period_ns / 1e9
        slowest_s = max(
            (sheet.divisor(period_s) * period_s + sheet.latency_s for sheet in self._config.devices.values()),
            default=0.0,
        )
        self._step_s = period_s * math.ceil(max(1.0, 6.0 * slowest_s) / period_s)
        self._period_s, self._pulses = period_s, list[_Pulse]()
        for name, coils in self._config.all_of(Magnetorquer).items():
            self._add(name, [(axis, min(limit, 20.0)) for axis, limit in enumerate(coils.limits) if limit > 0.0])
        for name, wheel in self._config.all_of(Wheel).items():
            gentle = 0.2 * wheel.spin_inertia_kg_m2 * (wheel.max_speed_rad_s or 500.0) / self._step_s
            self._add(name, [(0, min(wheel.max_torque_N_m or math.inf, gentle))])

    def _add(self, device: str, axes: list[tuple[int, float]]) -> None:
        for axis, most in axes if device in self._actuators else []:
            self._pulses.append(_Pulse(device, axis, STRENGTH * most, self._step_s * (1 + 5 * len(self._pulses))))

    def _commands(self) -> Iterator[dict[str, Any]]:
        for pulse in self._pulses:
            for index, sign in enumerate((*PATTERN, 0.0)):
                is_wheel = isinstance(self._config.devices[pulse.device], Wheel)
                order = (
                    {"torque_N_m": sign * pulse.size}
                    if is_wheel
                    else {"dipole_A_m2": sign * pulse.size * np.eye(3)[pulse.axis]}
                )
                yield {"at_s": pulse.start_s + index * self._step_s, "device": pulse.device, **order}

    def run(self, armed: bool) -> list[Finding]:
        still: dict[str, Any] = {
            "run": {"duration_s": self._pulses[-1].start_s + 5 * self._step_s, "log_period_s": self._period_s},
            "spacecraft": {"rate_rad_s": [0.0, 0.0, 0.0], "attitude_frame": "inertial"},
            "flightsw": {"mode": "open_loop", "commands": list(self._commands())},
            "requirements": [],
            "faults": [],
        }
        if self._config.has(Magnetometer, Magnetorquer):
            still["flightsw.quiet_window_s"] = 0.0  # so that readings with the coils on are kept
        scenario = self._scenario.with_overrides(still, "hil polarity")
        flight = trial(scenario, [name for name in scenario.signal_names() if name.startswith("sample.")], armed)
        if flight.outcome["abort"]:
            raise InputError(f"the check stopped {flight.outcome['abort']}")
        return [finding for pulse in self._pulses for finding in self._findings(flight, pulse)]

    def _response(self, flight: Trial, pulse: _Pulse, signal: str, as_slope: bool) -> tuple[Floats, float]:
        """The part of a signal, or of its slope, that follows the pattern, and the least that would not be noise."""
        names = [signal] if signal in flight.columns else [f"{signal}.{axis}" for axis in "xyz"]
        values, times = np.column_stack([flight.columns[name] for name in names]), flight.columns["t_s"]
        is_valid = flight.columns[signal.rpartition(".")[0] + ".valid"] != 0.0
        levels, scatter = [], []
        for index in range(len(PATTERN)):
            into = (times - pulse.start_s) / self._step_s - index
            late = values[(into > 0.4) & (into <= 1.0) & is_valid]
            late = np.diff(late, axis=0) if as_slope else late
            if not len(late):
                return np.zeros(len(names)), math.inf
            levels.append(late.mean(axis=0))
            scatter.append(np.linalg.norm(late.std(axis=0)))
        return np.array(PATTERN) @ levels / len(PATTERN), 2.0 * float(np.mean(scatter)) + 1e-15

    def _findings(self, flight: Trial, pulse: _Pulse) -> Iterator[Finding]:
        actuator = self._config.devices[pulse.device]
        if isinstance(actuator, Wheel):
            change, floor = self._response(flight, pulse, f"sample.{pulse.device}.speed_rad_s", as_slope=True)
            yield Finding(
                pulse.device,
                "its tachometer",
                "ok" if change[0] > floor else "reversed" if change[0] < -floor else "no response",
            )
            for name, gyro in self._config.all_of(Gyro).items():
                if name not in self._sensors:
                    yield Finding(pulse.device, name, NEEDS_AIR_BEARING)
                    continue
                change, floor = self._response(flight, pulse, f"sample.{name}.rate_rad_s", as_slope=True)
                momentum = -self._config.mass.inertia @ gyro.to_body @ change
                yield Finding(
                    pulse.device,
                    name,
                    _verdict(momentum, actuator.axis) if np.linalg.norm(change) > floor else "no response",
                )
            return
        assert isinstance(actuator, Magnetorquer)
        label, fitted = f"{pulse.device} {'xyz'[pulse.axis]}", self._config.all_of(Magnetometer)
        magnetometers = {name: sheet for name, sheet in fitted.items() if name in self._sensors}
        if not magnetometers:
            yield Finding(label, "", f"no {'real ' * bool(fitted)}magnetometer to feel it")
        for name, sensor in magnetometers.items():
            change, floor = self._response(flight, pulse, f"sample.{name}.field_T", as_slope=False)
            coupling = getattr(self._scenario.tables.devices[name], "coil_field_T", (0.0, 0.0, 0.0))
            seen = np.where(np.less(coupling, 0.0), -1.0, 1.0) * (sensor.to_body @ change)
            verdict = _verdict(seen, np.array(actuator.to_body)[:, pulse.axis])
            yield Finding(label, name, verdict if np.linalg.norm(change) > floor else "no response")


def _verdict(seen: Floats, expected: Any) -> str:
    cosine = float(seen @ expected / (np.linalg.norm(seen) or 1.0))
    if abs(cosine) > ALIGNED:
        return "ok" if cosine > 0.0 else "reversed"
    axis = int(np.abs(seen).argmax())
    return f"swapped: it acts along body {'+' if seen[axis] > 0.0 else '-'}{'xyz'[axis]}"
