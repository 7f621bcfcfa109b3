"""A user's controller or estimator: a plain Python class with a `step` method."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from firmware_interfaces.records import MagnetorquerCommand
from firmware_interfaces.user_code.classes import UserClass
from firmware_interfaces.user_code.exits import intercept_exits
from firmware_interfaces.user_code.failures import describe
from firmware_interfaces.user_code.values import BadValue, as_table, read_only_view, write_field, write_fields
from firmware_interfaces.user_code.watchdog import Watchdog
from flightsw.core.build_context import BuildContext
from flightsw.user import objects
from flightsw.user.host import Host
from flightsw.user.settings import EstimatorSettings
from spacemath.compiled import Callback
from spacemath.rotations import normalised, squared_length
from spacemath.settings import SettingError, suggestion

LOG = "log"
ESTIMATED = "attitude", "attitude_sigma_rad", "rate_rad_s", "gyro_bias_rad_s", "position_m", "velocity_m_s"


class Samples(SimpleNamespace):
    """Each device's latest sample, as `samples.mag` or `samples["mag"]`."""

    def __getitem__(self, device: str) -> Any:
        return getattr(self, device)

    def __getattr__(self, device: str) -> Any:
        raise AttributeError(f"there is no device {device}{suggestion(device, vars(self))}")


class PythonTask:
    """Calls the user's `step` each tick. Any fault in it makes the actuators safe and halts the run."""

    role = ""

    def __init__(self, context: BuildContext, settings: EstimatorSettings) -> None:
        self._host, self._computer, self._path = Host(context, self.role), context.computer, Path(settings.file or ".")
        self._create: Callable[[], Any]
        self._call: Callable[[Callable[[], None]], None]
        if settings.object:
            given, starts = objects.find(settings.object), context.kept(f"{self.role}'s starts", list[None]())
            kind, self._create = given.kind, given.again if starts else given.first
            self._create = partial(self._create, **settings.parameters)
            self._call = Watchdog(settings.timeout_s, self._path).call
            starts.append(None)
            intercept_exits()
        else:
            loaded = UserClass(settings, "step", sources=context.kept("sources", dict[str, bytes]()))
            kind, self._create, self._call = loaded.kind, loaded.create, loaded.call
        signals = getattr(kind, "signals", None)
        is_listed = isinstance(signals, list | tuple) and all(isinstance(name, str) for name in signals)
        sizes = dict.fromkeys(signals or (), 1) if is_listed else signals if isinstance(signals, Mapping) else {}
        try:
            self._logs, self._why_unlogged = self._host.publish(sizes, "class"), ""
        except SettingError as error:  # the attribute may be the class's own business, so this matters only if it logs
            self._logs, self._why_unlogged = {}, error.cause
        self._method: Any = None
        self._samples = Samples(**{name: read_only_view(context.sample(name)) for name in context.config.devices})
        self._estimates = read_only_view(context.computer.estimates, (context.computer, ["mode"]))
        self.task = Callback(self._step)

    def _step(self) -> None:
        try:
            self._call(self._tick)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            self._host.fail(describe(error, self._path, self._method))

    def _tick(self) -> None:
        if self._method is None:
            instance = self._create()
            self._method = getattr(instance, "step", instance)
        self._take(self._method(self._computer.time_s, self._samples, self._estimates))

    def _take(self, returned: Any) -> None:
        raise NotImplementedError

    def _log(self, values: Any) -> None:
        for name, value in as_table(values, "logged values").items():
            if name not in self._logs:
                cause = self._why_unlogged or f"logs {name!r}, which is not in its class's `signals`"
                raise BadValue(cause + suggestion(str(name), self._logs))
            try:
                self._logs[name][:] = np.asarray(value, dtype=float).reshape(len(self._logs[name]))
            except (TypeError, ValueError):
                raise BadValue(f"should log {name} as {len(self._logs[name])} number(s), not {value!r:.80}") from None


class PythonController(PythonTask):
    role = "controller"

    def __init__(self, context: BuildContext, settings: EstimatorSettings) -> None:
        super().__init__(context, settings)
        self._commands = context.actuators()

    def _take(self, returned: Any) -> None:
        demand = self._computer.demand
        for key, wanted in as_table(returned, "commands").items():
            if key in demand.layout:
                write_field(demand, key, wanted, key)
                if key == "torque_N_m":
                    self._computer.wants_torque = True
            elif key in self._commands:
                self._command_device(key, wanted)
            elif key == LOG:
                self._log(wanted)
            else:
                known = [*self._commands, *demand.layout, LOG]
                raise BadValue(f"returned the unknown key {key!r}{suggestion(str(key), known)}")

    def _command_device(self, device: str, wanted: Any) -> None:
        command = self._commands[device]
        if not isinstance(wanted, Mapping):
            raise BadValue(f"should give {device} a dict such as {{{next(iter(command.layout))!r}: ...}}")
        if isinstance(command, MagnetorquerCommand):
            command.on_time_s = -1.0  # left to the coil cycle, unless the user sets it
        for name, value in wanted.items():
            if name not in command.layout:
                raise BadValue(f"gave {device} the unknown key {name!r}{suggestion(str(name), command.layout)}")
            write_field(command, name, value, f"{device}.{name}")


class PythonEstimator(PythonTask):
    """It stands in the MEKF's place."""

    role = "estimator"

    def __init__(self, context: BuildContext, settings: EstimatorSettings) -> None:
        super().__init__(context, settings)
        context.publish(
            context.computer.estimates, "attitude_valid", "attitude", "attitude_sigma_rad", "gyro_bias_rad_s"
        )

    def _take(self, returned: Any) -> None:
        found, estimates = dict(as_table(returned, "estimates")), self._computer.estimates
        self._log(found.pop(LOG, None))
        write_fields(estimates, found, ESTIMATED)
        estimates.attitude_valid = "attitude" in found
        if estimates.attitude_valid:
            if abs(squared_length(estimates.attitude) - 1.0) > 0.1:
                raise BadValue(f"returned attitude = {list(estimates.attitude)}, whose length is not 1")
            estimates.attitude = normalised(estimates.attitude)
        if "rate_rad_s" in found:
            estimates.rate_valid = True
        elif estimates.rate_valid:
            estimates.view("rate_rad_s")[:] -= estimates.gyro_bias_rad_s
        estimates.orbit_valid |= "position_m" in found and "velocity_m_s" in found
