"""A user's class: finding it, making one, and calling it."""

import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from importlib.util import cache_from_source
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from firmware_interfaces.user_code.exits import intercept_exits
from firmware_interfaces.user_code.failures import describe
from firmware_interfaces.user_code.files import files_needed
from firmware_interfaces.user_code.modules import UserPackage
from firmware_interfaces.user_code.watchdog import Returned, Watchdog
from spacemath.settings import Positive, SettingError, Settings, Text, Texts, suggestion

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
    timeout_s: Annotated[Positive, Field(le=1e6)] | None = None
    """How long one call may take before it counts as an endless loop. By default it is 120 s for Python and 2 s for C."""


class UserClass:
    def __init__(self, settings: PythonSettings, *methods: str, sources: dict[str, bytes] | None = None) -> None:
        """The class is the one that has any of these methods. Raises SettingError.

        `sources` keeps the text of its modules, so that a late import or another load is blind to edits.
        """
        settings.need("to name your code", "file")
        self.path, self._parameters = Path(settings.file or ""), settings.parameters
        if self.path.suffix != ".py" or not self.path.is_file():
            hint = ". C and C++ go in `sources`" if self.path.suffix.startswith(".c") else ""
            raise SettingError("file", f"there is no Python file {self.path}{hint}")
        needed, sources = files_needed(self.path, settings.parameters).files, {} if sources is None else sources
        self._has_data = any(each.suffix != ".py" for each in needed)
        self._package, self._watchdog = UserPackage(self.path.parent, sources), Watchdog(settings.timeout_s, self.path)
        self._chosen_folder: Path | None = None  # that the code moved to as it started
        intercept_exits()
        try:
            for file in (each for each in needed if each.suffix == ".py" and str(each) not in sources):
                sources[str(file)] = file.read_bytes()
            with self._at_home():
                module = self.call(lambda: self._package.load(self.path))
        except KeyboardInterrupt:
            raise
        except BaseException as error:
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

    def call(self, function: Callable[[], Returned]) -> Returned:
        """Whatever runs the user's code goes through this. Raises Stopped."""
        aliases = self._package.aliases
        if aliases.modules:
            aliases.show()
        try:
            if self._chosen_folder:
                with chdir(self._chosen_folder):
                    return self._watchdog.call(function)
            return self._watchdog.call(function)
        finally:
            if aliases.modules:
                aliases.hide()

    def create(self) -> Any:
        with self._at_home():
            return self.kind(**self._parameters)

    def _note_move_from(self, folder: Path) -> None:
        """The code keeps a working folder that it has chosen, but the bench does not follow it there."""
        if Path.cwd() != folder:
            self._chosen_folder = Path.cwd()

    @contextmanager
    def _at_home(self) -> Iterator[None]:
        """For what goes round the package's own imports, such as pickle, and for data that is opened by its bare name."""
        folder = str(self.path.parent)
        with _LOADING, ExitStack() as stack:
            path, before = list(sys.path), set(sys.modules)
            sys.path.append(folder)
            with suppress(FileNotFoundError):  # a worker's folder may have been deleted
                stack.enter_context(chdir(folder if self._has_data else "."))
                stack.callback(self._note_move_from, Path.cwd())
            try:
                yield
            finally:
                homes = [Path(each) for each in sys.path if each not in path and Path(each).is_relative_to(folder)]
                sys.path[:] = [each for each in sys.path if each in path or Path(each) not in homes]
                for name in sys.modules.keys() - before - self._package.aliases.modules.keys():
                    file, top = vars(sys.modules[name] or object).get("__file__") or "", name.partition(".")[0]
                    if any(Path(file) == home / f"{top}.py" or Path(file).is_relative_to(home / top) for home in homes):
                        del sys.modules[name]
                        with suppress(OSError):  # cached bytecode would miss an edit made within the second
                            Path(cache_from_source(file)).unlink()
