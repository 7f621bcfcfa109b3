"""The scenarios that ship with the package."""

from pathlib import Path

from hil.errors import InputError
from spacemath.settings import suggestion

_PACKAGE = Path(__file__).resolve().parents[1]
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs" / "detumble.toml").exists() else _PACKAGE.parent / "configs"
FIRST = "detumble"
GROUPS = {"Starting points": FOLDER, "Reproductions of published studies": FOLDER / "studies"}


def scenarios_in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: (path.stem != FIRST, path.stem))}


def bundled_scenarios() -> dict[str, Path]:
    return {name: path for folder in GROUPS.values() for name, path in scenarios_in(folder).items()}


def locate(scenario: str | Path, folder: Path, other_than: Path | None = None) -> Path:
    """A path, taken from `folder`, or else a bundled name."""
    path = folder / Path(scenario).expanduser()
    try:
        if path.is_file() or path.is_fifo():
            return path
        if str(scenario) in bundled_scenarios():
            return bundled_scenarios()[str(scenario)]
        for near in (path / "scenario.toml", path.with_name(f"{path.name}.toml")):
            if near.is_file() and near != other_than:
                return near
    except (OSError, ValueError):
        pass
    raise InputError(f"{scenario}: no such file or bundled scenario{suggestion(str(scenario), bundled_scenarios())}")
