"""Flight code in C or C++, in this process. c/runtime.c does each tick's work, and this wires it up."""

import ctypes
import os
import shutil
import weakref
from collections.abc import Iterator, Mapping
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_int64, c_size_t, c_uint8, c_uint64, c_void_p
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_interfaces.records import MagnetometerSample, MagnetorquerCommand, Sample
from firmware_interfaces.user_code.exits import intercept_exits
from firmware_interfaces.user_code.last_resort import recorded_by
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import flag_of
from flightsw.user.compiler import runtime_library
from flightsw.user.host import Host
from flightsw.user.i2c import I2cBus
from flightsw.user.library import library_of
from flightsw.user.settings import ControllerSettings
from flightsw.user.toolchain import BuildError
from spacemath.compiled import Floats
from spacemath.compiled.task import Foreign
from spacemath.settings import SettingError, suggestion, to_ns

_Report = CFUNCTYPE(None, c_int, c_char_p, c_int, c_char_p, POINTER(c_uint64), c_int)
_Transfer = CFUNCTYPE(c_int, c_uint8, c_void_p, c_size_t, c_void_p, c_size_t, c_double)
_FOR_DEBUGGING = "-fsanitize", "-O0", "-Og", "-g"  # sanitizers and debuggers read the library's file as it runs
_WARNINGS = {
    "cancelled": 'sets "{}" and then zeroes it with no delay between, so the actuator never gets that command.',
    "unlisted": 'logs "{}", which is not recorded. Add it to flightsw.controller.signals.',
}


class Kind(IntEnum):
    INPUT = 0
    OUTPUT = 1
    PARAMETER = 2
    LOG = 3
    FIELD_INPUT = 4


class Entry(NamedTuple):
    kind: Kind
    name: str
    values: Floats
    flag: Floats | None = None
    on_time: Floats | None = None


class _Wiring(ctypes.Structure):
    _fields_ = (
        ("tick", c_void_p),
        ("period_ns", c_int64),
        ("quiet_ns", c_int64),
        ("report", _Report),
        ("transfer", _Transfer),
    )


@cache
def _runtime() -> Any:
    runtime = ctypes.CDLL(str(runtime_library()), ctypes.RTLD_GLOBAL)
    runtime.hil_session_new.argtypes, runtime.hil_session_new.restype = (c_void_p, c_double, c_int), c_void_p
    runtime.hil_session_add.argtypes = c_void_p, c_int, c_char_p, c_void_p, c_int, c_void_p, c_void_p
    runtime.hil_session_load.argtypes, runtime.hil_session_load.restype = (c_void_p, c_char_p), ctypes.c_bool
    runtime.hil_session_free.argtypes = (c_void_p,)
    runtime.hil_replacement.argtypes, runtime.hil_replacement.restype = (c_char_p,), c_void_p
    return runtime


def _inputs(context: BuildContext, navigates: bool) -> Iterator[Entry]:
    for device in context.config.devices:
        sample = context.sample(device)
        kind, valid = Kind.FIELD_INPUT if isinstance(sample, MagnetometerSample) else Kind.INPUT, sample.view("valid")
        yield Entry(kind, device, sample.memory[Sample.words :], valid)
        yield from (Entry(kind, f"{device}.{name}", sample.view(name), valid) for name in sample.layout)
    estimates = context.computer.estimates
    yield Entry(Kind.INPUT, "mode", context.computer.view("mode"))
    for name in (name for name in estimates.layout if navigates or (name.startswith("field_") and "model" not in name)):
        flag = flag_of(name)
        yield Entry(Kind.INPUT, f"estimates.{name}", estimates.view(name), estimates.view(flag) if flag else None)


def _outputs(context: BuildContext) -> Iterator[Entry]:
    computer = context.computer
    yield Entry(Kind.OUTPUT, "torque_N_m", computer.demand.view("torque_N_m"), computer.view("wants_torque"))
    yield Entry(Kind.OUTPUT, "dipole_A_m2", computer.demand.view("dipole_A_m2"), None, computer.view("coil_on_time_s"))
    for device, command in context.actuators().items():
        for name in command.layout:
            is_dipole = isinstance(command, MagnetorquerCommand) and name == "dipole_A_m2"
            on_time = command.view("on_time_s") if is_dipole else None
            yield Entry(Kind.OUTPUT, f"{device}.{name}", command.view(name), None, on_time)


def _parameters(value: Any, name: str = "") -> Iterator[Entry]:
    if isinstance(value, Mapping | list):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _parameters(inner, f"{name}.{key}".lstrip("."))
    elif isinstance(value, int | float):
        yield Entry(Kind.PARAMETER, name, np.array([float(value)]))
    else:
        raise SettingError(f"parameters.{name}", "should be a number, since C code reads it")


def _release(session: int, copy: Path) -> None:
    _runtime().hil_session_free(session)
    _remove(copy)


def _remove(copy: Path) -> None:
    shutil.rmtree(copy.parent, ignore_errors=True)  # Windows keeps a library that is loaded


class NativeController:
    def __init__(self, context: BuildContext, settings: ControllerSettings, quiet_s: float) -> None:
        self._library, self._host, key = (
            library_of(settings),
            Host(context, "controller"),
            "library" if settings.library else "sources",
        )
        self._navigates, self._i2c = bool(settings.navigation), I2cBus(context, self._host.warn)
        if self._library.has_address_sanitizer and "asan" not in os.environ.get("LD_PRELOAD", ""):
            start = "ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD=$(cc -print-file-name=libasan.so)"
            raise SettingError(key, f"is built with AddressSanitizer, so put this before the command: {start}")
        logs = self._host.publish(dict.fromkeys([*self._library.logged_names, *(settings.signals or [])], 1), key)
        self._entries = [*_inputs(context, self._navigates), *_outputs(context), *_parameters(settings.parameters)]
        self._entries += [Entry(Kind.LOG, name, words) for name, words in logs.items()]
        clock = context.computer.clock
        self._wiring = _Wiring(
            clock.view("tick").ctypes.data,
            clock.period_ns,
            to_ns(quiet_s),
            _Report(self._report),
            _Transfer(self._transfer),
        )
        try:
            runtime = _runtime()
            copy = self._library.fresh_copy(runtime.hil_replacement)
        except (BuildError, OSError) as error:
            raise SettingError(key, f"the bench's side of hil_controller.h cannot be set up: {error}") from None
        session = runtime.hil_session_new(ctypes.byref(self._wiring), settings.timeout_s, len(self._entries))
        weakref.finalize(self, _release, session, copy)
        for kind, name, values, *more in self._entries:
            flag, on_time = (None if each is None else each.ctypes.data for each in more)
            runtime.hil_session_add(session, kind, name.encode(), values.ctypes.data, len(values), flag, on_time)
        intercept_exits()
        failures = list[str]()
        self._fail = failures.append
        with recorded_by():
            is_loaded = runtime.hil_session_load(session, os.fsencode(copy))
        if not any(flag.startswith(_FOR_DEBUGGING) for flag in settings.flags or []):
            _remove(copy)
        if not is_loaded:
            raise SettingError(key, failures[0].replace(f"{copy}: ", "").replace(f"{copy.parent}{os.sep}", ""))
        if self._library.warning:
            self._host.warn(self._library.warning)
        self._fail = self._host.fail
        self.task = Foreign(runtime.hil_session_tick, session, self)

    def _report(self, is_failure: int, words: bytes, kind: int, named: bytes, offsets: Any, count: int) -> None:
        message, name = words.decode(errors="replace"), named.decode(errors="replace")
        if not is_failure:
            self._host.warn(_WARNINGS[message].format(name))
            return
        place = self._library.places(offsets[:count])
        if kind == Kind.INPUT and name.startswith("estimates.") and not self._navigates:
            message += "; most estimates need flightsw.controller.navigation = true"
        elif kind <= Kind.PARAMETER:
            message += suggestion(name, [each.name for each in self._entries if each.kind % Kind.FIELD_INPUT == kind])
        self._fail(f"{place}: it {message}" if place else f"it {message}")

    def _transfer(self, address: int, sent: int, sent_count: int, received: int, count: int, time_s: float) -> int:
        answer = self._i2c.transfer(address, ctypes.string_at(sent, sent_count), count, time_s)
        if answer is None:
            return -1
        ctypes.memmove(received, answer, count)
        return int(count > 0 and self._i2c.is_magnetometer(address))
