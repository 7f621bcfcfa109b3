"""A user's class: finding it, making one, and saying where it went wrong."""

import inspect
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from typing import Any

from pydantic import Field

from firmware_interfaces.user_code.files import files_needed
from firmware_interfaces.user_code.modules import UserPackage
from firmware_interfaces.user_code.values import BadValue, View
from spacemath.settings import SettingError, Settings, Text, Texts, suggestion

_LOADING = threading.RLock()  # sys.path and the working folder are shared by all threads


class PythonSettings(Settings):
    file: Text | None = None
    """The Python file that holds the class."""
    class_name: Text | None = Field(default=None, alias="class")
    """Its name, if the file has several that would do."""
    parameters: dict[str, Any] = {}
    """A table that is passed to the class as keyword arguments, or that C code reads with `hil_parameter`."""
    files: Texts | None = None
    """Other files that it needs, if it works out their names. `*` matches any name."""


class UserClass:
    def __init__(self, settings: PythonSettings, *methods: str) -> None:
        """The class is the one that has any of these methods. Raises SettingError."""
        settings.need("to name your code", "file")
        self.path, self._parameters = Path(settings.file or ""), settings.parameters
        if self.path.suffix != ".py" or not self.path.is_file():
            hint = ". C and C++ go in `sources`" if self.path.suffix.startswith(".c") else ""
            raise SettingError("file", f"there is no Python file {self.path}{hint}")
        self._has_data = any(each.suffix != ".py" for each in files_needed(self.path, settings.parameters))
        self._package = UserPackage(self.path.parent)
        try:
            with self._at_home():
                module = self._package.load(self.path)
        except (Exception, SystemExit) as error:
            raise SettingError("file", describe(error, self.path)) from None
        classes = {
            name: found
            for name, found in vars(module).items()
            if inspect.isclass(found) and any(hasattr(found, method) for method in methods)
        }
        own = [name for name, found in classes.items() if found.__module__ == module.__name__]
        name = settings.class_name or (own[0] if len(own) == 1 else "")
        if name not in classes:
            cause = f"should name a class of {self.path.name} that has a {' or '.join(methods)} method"
            raise SettingError("class", cause + suggestion(name, classes))
        self.kind = classes[name]
        try:
            inspect.signature(self.kind).bind(**settings.parameters)
        except TypeError as error:
            raise SettingError("parameters", f"do not fit {name}: {error}") from None

    def create(self) -> Any:
        with self._at_home():
            return self.kind(**self._parameters)

    @contextmanager
    def _at_home(self) -> Iterator[None]:
        """For what goes round the package's own imports, such as pickle, and for data that is opened by its bare name."""
        folder = str(self.path.parent)
        with _LOADING, ExitStack() as stack:
            path, before = list(sys.path), set(sys.modules)
            sys.path.append(folder)
            if self._has_data:
                stack.enter_context(chdir(folder))
            try:
                yield
            finally:
                homes = [Path(each) for each in sys.path if each not in path and Path(each).is_relative_to(folder)]
                sys.path[:] = [each for each in sys.path if each in path or Path(each) not in homes]
                for name in sys.modules.keys() - before:
                    file, top = vars(sys.modules[name] or object).get("__file__") or "", name.partition(".")[0]
                    if any(Path(file) == home / f"{top}.py" or Path(file).is_relative_to(home / top) for home in homes):
                        del sys.modules[name]


def describe(error: BaseException, path: Path, method: Any = None) -> str:
    """The error, at the innermost line that is the user's own. `method` is the one that was called."""
    if isinstance(error, BadValue):
        return f"{_return_line(method, path)}: {getattr(method, '__name__', 'step')}() {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _is_library(frame.filename)]
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(path.parent)] or frames
    where = f"{own[-1].filename}, line {own[-1].lineno} ({own[-1].line})" if own else str(path)
    hint = ""
    if isinstance(error, AttributeError) and isinstance(error.obj, View):
        hint = suggestion(error.name or "", (name for name in dir(error.obj) if not name.startswith("_")))
    return f"{where}: {type(error).__name__}: {error}{hint}"


def _is_library(file: str) -> bool:
    ours = [Path(__file__).parents[2] / name for name in ("firmware_interfaces", "flightsw", "plant")]
    homes = [*ours, Path(sys.base_prefix, "lib")]
    return file.startswith("<frozen") or "site-packages" in file or any(map(Path(file).is_relative_to, homes))


def _return_line(method: Any, path: Path) -> str:
    try:
        lines, first = inspect.getsourcelines(method)
    except (OSError, TypeError):
        return str(path)
    returns = [first + at for at, line in enumerate(lines) if line.split()[:1] == ["return"]]
    return f"{inspect.getsourcefile(inspect.unwrap(method))}, line {' or '.join(map(str, returns or [first]))}"
