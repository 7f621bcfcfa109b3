"""A scenario together with the files that it refers to, so that it can run elsewhere or later."""

import sys
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from hil.errors import InputError
from hil.results.folder import SCENARIO, SCENARIO_FILES, write_whole
from hil.scenario.document import Table, with_files

_OWN_PACKAGES = ("spacemath", "firmware_interfaces", "plant", "flightsw", "hil", "__main__")


@dataclass(frozen=True)
class Portable:
    tables: Table
    files: dict[str, bytes]  # by path from the scenario

    def unpack(self, folder: Path) -> Path:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        write_whole(folder / SCENARIO, tomli_w.dumps(self.tables))
        return folder / SCENARIO


def pack(tables: Table) -> Portable:
    files: dict[str, bytes] = {}
    homes: dict[Path, str] = {}

    def take_along(key: str, text: str) -> str:
        if key.endswith("folder"):
            return text  # secret keys stay where they are
        path = Path(text)
        home = homes.setdefault(path.parent, f"{SCENARIO_FILES}/{len(homes) + 1}")
        for each in [path, *(_imported_from(path.parent) if path.suffix == ".py" else [])]:
            try:
                files[f"{home}/{each.relative_to(path.parent)}"] = each.read_bytes()
            except OSError as error:
                raise InputError(f"{each}: {error.strerror}") from None
        return f"{home}/{path.name}"

    return Portable(with_files(tables, take_along), files)


def _imported_from(folder: Path) -> list[Path]:
    """The modules that a controller has imported from beside itself."""
    found = []
    for name, module in list(sys.modules.items()):
        file, stem = getattr(module, "__dict__", {}).get("__file__"), str(folder.joinpath(*name.split(".")))
        if file in (f"{stem}.py", f"{stem}/__init__.py") and name.partition(".")[0] not in _OWN_PACKAGES:
            found.append(Path(file))
    return [path for path in found if path.is_file()]
