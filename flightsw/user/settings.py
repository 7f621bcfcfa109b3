"""The [flightsw.controller] and [flightsw.estimator] tables."""

import glob
from pathlib import Path
from typing import Self

from pydantic import model_validator

from firmware_interfaces.user_code.classes import PythonSettings
from spacemath.settings import Flag, SettingError, Text, Texts

FORMS = "file", "sources", "library", "object"
TIMEOUT_S = 2.0  # under the link's, so that an endless loop is named as one


class EstimatorSettings(PythonSettings):
    object: Text | None = None
    """The name that `hil.run` gives to an object which is flown in place of a file."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = [key for key in FORMS if key in type(self).model_fields]
        given = [key for key in forms if getattr(self, key)]
        if len(given) != 1:
            raise SettingError(given[1] if given else "file", f"give exactly one of {', '.join(forms[:-1])}")
        if self.class_name and given != ["file"]:
            raise SettingError("class", "is for a Python file", idle_by=given[0])
        return self


class ControllerSettings(EstimatorSettings):
    sources: Texts | None = None
    """In place of `file`, the C and C++ files to build. `*` matches any name."""
    include_folders: Texts | None = None
    """Where else their headers are."""
    defines: dict[str, str | int | float | bool] | Texts | None = None
    """Macros, as a table such as `{ SIMULATION = 1 }` or as a list such as `["SIMULATION=1"]`."""
    flags: Texts | None = None
    """More options for the compiler and linker, after our own `-O2 -g`."""
    library: Text | None = None
    """In place of `sources`, a shared library that you have built."""
    signals: Texts | None = None
    """The names that C code gives to `hil_log`, where they are not written out in the call."""
    navigation: Flag | None = None
    """Whether our filters and guidance run beside C code. By default they do if it names an estimate that needs them."""

    @model_validator(mode="after")
    def _keys_fit_the_language(self) -> Self:
        form = next((key for key in FORMS if getattr(self, key)), "file")
        self.only_with(form, form == "sources", "include_folders", "defines", "flags")
        self.only_with(form, self.is_native, "signals", "navigation")
        return self

    @property
    def is_native(self) -> bool:
        return bool(self.sources or self.library)

    def completed(self) -> Self:
        if not self.is_native:
            return self
        from flightsw.user.library import library_of

        done = self.changed(timeout_s=self.timeout_s or TIMEOUT_S)
        if self.sources:
            done.sources = list(dict.fromkeys(file for each in self.sources for file in _matching(each)))
        return done.changed(navigation=library_of(done).needs_navigation) if self.navigation is None else done


def _matching(pattern: str) -> list[str]:
    wildcards = glob.escape(pattern).replace("[*]", "*")
    if not (found := sorted(name for name in glob.glob(wildcards, recursive=True) if Path(name).is_file())):  # noqa: PTH207
        raise SettingError("sources", f"there is no file {pattern}")
    return found
