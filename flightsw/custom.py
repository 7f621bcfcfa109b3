"""A user's own controller: a plain Python class in their own file."""

import importlib.util
import inspect
import math
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pydantic import Field

from firmware_interfaces.events import announce
from firmware_interfaces.records import MagnetorquerCommand
from flightsw.build_context import BuildContext
from spacemath.compiled import Callback, Record
from spacemath.compiled.record import Storage
from spacemath.settings import SettingError, Settings, Text, suggestion

_IMPORTING = threading.RLock()  # sys.path is shared by all threads


class ControllerSettings(Settings):
    file: Text
    """The Python file that holds the controller."""
    class_name: Text | None = Field(default=None, alias="class")
    """Its class, if the file has several with a `step` method."""
    parameters: dict[str, Any] = {}
    """A table that is passed to the class as keyword arguments."""


class BadCommand(Exception):
    pass


class _View:
    __slots__ = ()


def read_only_view(record: Record) -> Any:
    """The record's fields as attributes. Vectors come as new numpy arrays, which the user may keep."""
    properties: dict[str, Any] = {"__slots__": ()}
    for name, field in record.layout.items():
        if field.storage is Storage.VECTOR:
            properties[name] = property(partial(lambda words, _view: words.copy(), record.view(name)))
        else:
            properties[name] = property(partial(lambda key, _view: getattr(record, key), name))
    shown = list(record.layout)
    properties["__repr__"] = lambda view: f"({', '.join(f'{name}={getattr(view, name)}' for name in shown)})"
    return type(type(record).__name__, (_View,), properties)()


class Samples(SimpleNamespace):
    """Each device's latest sample, as `samples.mag` or `samples["mag"]`."""

    def __getitem__(self, device: str) -> Any:
        return getattr(self, device)

    def __getattr__(self, device: str) -> Any:
        raise AttributeError(f"there is no device {device}{suggestion(device, vars(self))}")


class CustomController:
    """Calls the user's `step` each tick. Any fault in it makes the actuators safe and halts the run."""

    def __init__(self, context: BuildContext, settings: ControllerSettings) -> None:
        self._path = Path(settings.file)
        self._class, self._parameters = _load_class(self._path, settings), settings.parameters
        self._instance: Any = None
        self._computer = context.computer
        self._samples = Samples(**{name: read_only_view(context.sample(name)) for name in context.config.devices})
        self._estimates = read_only_view(context.computer.estimates)
        self._commands = context.actuators()
        self._failure = ""
        self._failed = context.notice("abort", lambda _: self._failure)
        self.task = Callback(self._step)

    def _step(self) -> None:
        computer = self._computer
        try:
            if self._instance is None:
                self._instance = self._class(**self._parameters)
            self._obey(self._instance.step(computer.time_s, self._samples, self._estimates))
        except BadCommand as error:
            self._fail(f"{self._return_line()}: step() {error}")
        except (Exception, SystemExit) as error:
            self._fail(_describe(self._path, error))

    def _obey(self, commands: Any) -> None:
        if commands is None:
            return
        if not isinstance(commands, Mapping):
            raise BadCommand(f"should return a dict of commands, not {type(commands).__name__}")
        demand = self._computer.demand
        for key, wanted in commands.items():
            if key in demand.layout:
                _write(demand, key, wanted, key)
                if key == "torque_N_m":
                    self._computer.wants_torque = True
            elif key not in self._commands:
                raise BadCommand(
                    f"returned the unknown key {key!r}{suggestion(str(key), [*self._commands, *demand.layout])}"
                )
            else:
                self._command_device(key, wanted)

    def _command_device(self, device: str, wanted: Any) -> None:
        command = self._commands[device]
        if not isinstance(wanted, Mapping):
            raise BadCommand(f"should give {device} a dict such as {{{next(iter(command.layout))!r}: ...}}")
        if isinstance(command, MagnetorquerCommand):
            command.on_time_s = -1.0  # left to the coil cycle, unless the user sets it
        for name, value in wanted.items():
            if name not in command.layout:
                raise BadCommand(f"gave {device} the unknown key {name!r}{suggestion(str(name), command.layout)}")
            _write(command, name, value, f"{device}.{name}")

    def _return_line(self) -> str:
        step = inspect.unwrap(type(self._instance).step)
        try:
            lines, first = inspect.getsourcelines(step)
        except (OSError, TypeError):
            return str(self._path)
        returns = [first + at for at, line in enumerate(lines) if line.split()[:1] == ["return"]]
        return f"{inspect.getsourcefile(step)}, line {' or '.join(map(str, returns or [first]))}"

    def _fail(self, message: str) -> None:
        self._failure = f"the controller failed: {message}"
        announce(self._failed, self._computer.time_s, 0.0)
        self._computer.clock.halted = True


def _write(record: Record, name: str, value: Any, label: str) -> None:
    words = record.layout[name].words
    try:
        numbers = value.tolist() if hasattr(value, "tolist") else value
        finite = math.isfinite(numbers if words == 1 else sum(numbers))
        setattr(record, name, numbers)
    except Exception:
        raise BadCommand(
            f"should give {label} as {'a number' if words == 1 else f'{words} numbers'}, not {value!r:.80}"
        ) from None
    if not finite:
        raise BadCommand(f"returned {label} = {numbers}, which is NaN or infinite")


def _describe(path: Path, error: BaseException) -> str:
    """The error, at the innermost line that is the user's own."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent == path.parent]
    where = f"{own[-1].filename}, line {own[-1].lineno} ({own[-1].line})" if own else str(path)
    hint = ""
    if isinstance(error, AttributeError) and isinstance(error.obj, _View):
        hint = suggestion(error.name or "", (name for name in dir(error.obj) if not name.startswith("_")))
    return f"{where}: {type(error).__name__}: {error}{hint}"


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    with _IMPORTING:
        sys.path.insert(0, str(folder))
        try:
            yield
        finally:
            sys.path.remove(str(folder))


def _load_class(path: Path, settings: ControllerSettings) -> Any:
    spec = importlib.util.spec_from_file_location(f"hil_controller_{path.stem}", path)
    if spec is None or not path.is_file():
        raise SettingError("file", f"there is no Python file {path}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        with _importable(path.parent):  # compiled afresh: cached bytecode misses an edit made within the second
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise SettingError("file", _describe(path, error)) from None
    classes = {name: found for name, found in vars(module).items() if inspect.isclass(found) and hasattr(found, "step")}
    own = [name for name, found in classes.items() if found.__module__ == spec.name]
    name = settings.class_name or (own[0] if len(own) == 1 else "")
    if name not in classes:
        raise SettingError(
            "class", f"should name a class of {path.name} that has a step method{suggestion(name, classes)}"
        )
    try:
        inspect.signature(classes[name]).bind(**settings.parameters)
    except TypeError as error:
        raise SettingError("parameters", f"do not fit {name}: {error}") from None
    return classes[name]
