"""Commands about scenarios."""

import errno
import json
import math
import os
import sys
import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import ScenarioName, Sets, overrides
from hil.errors import InputError

app = typer.Typer()


class Language(StrEnum):
    C = "c"
    PYTHON = "python"


@app.command("list")
def list_bundled() -> None:
    """List the bundled scenarios."""
    from hil.scenario.bundled import GROUPS, bundled_scenarios, scenarios_in

    width = max(map(len, bundled_scenarios()))
    for heading, folder in GROUPS.items():
        print(f"{heading}:")
        for name, path in scenarios_in(folder).items():
            print(f"  {name:{width}}  {tomllib.loads(path.read_text(encoding='utf-8'))['description']}")


@app.command()
def check(
    scenario: ScenarioName,
    sets: Sets = None,
    resolved: Annotated[bool, typer.Option("--resolved", help="Print every setting, defaults included.")] = False,
    signals: Annotated[bool, typer.Option("--signals", help="Print the signals that requirements can name.")] = False,
) -> None:
    """Check a scenario without running it."""
    import tomli_w

    from hil.runs.scenario import load_scenario
    from spacemath.constants import EARTH_RADIUS

    loaded = load_scenario(scenario, overrides(sets))
    if resolved:
        sys.stdout.buffer.write(tomli_w.dumps(loaded.resolved()).encode())  # TOML is UTF-8 in every locale
    elif signals:
        print("\n".join(loaded.signal_names()))
    else:
        tables, epoch = loaded.tables, loaded.mission.epoch.utc
        orbit = tables.orbit.state_at(epoch)
        height_km, inclination = (orbit.semi_major_axis_m - EARTH_RADIUS) / 1000.0, math.degrees(orbit.inclination_rad)
        print(f"{loaded.name} is valid: {tables.run.duration_s:.10g} s from {epoch:%Y-%m-%d %H:%M:%S} UTC")
        print(f"Orbit: {height_km:.1f} km, inclination {inclination:.2f} deg, period {orbit.period_s:.0f} s")
        print(f"Devices: {', '.join(loaded.mission.devices) or 'none'}. Requirements: {len(tables.requirements)}")


@app.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print tables for people to read instead.")] = False,
) -> None:
    """Print every scenario key as a JSON Schema, which gives editors completion."""
    from hil.scenario.reference import whole_reference
    from hil.scenario.schema import json_schema

    text = whole_reference() if markdown else json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n"
    sys.stdout.buffer.write(text.encode())


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Writes NAME.toml.")],
    template: Annotated[str, typer.Option("--from", help="The bundled scenario to start from.")] = "detumble",
    language: Annotated[
        Language | None, typer.Option(help="Also write a small controller, as NAME.c or NAME.py.")
    ] = None,
) -> None:
    """Start a scenario of your own, as a commented copy of a bundled one."""
    from hil.runs.scenario import load_scenario
    from hil.scenario.bundled import bundled_scenarios
    from hil.scenario.template import starter_code, template_text, with_controller
    from spacemath.settings import suggestion

    if template not in bundled_scenarios():
        raise InputError(f"{template}: is not bundled{suggestion(template, bundled_scenarios())}")
    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    loaded = load_scenario(bundled_scenarios()[template])
    text = template_text(loaded.document)
    files = {path: text}
    if language:
        code = path.with_suffix(".c" if language == Language.C else ".py")
        if not (gain := getattr(getattr(loaded.tables.flightsw, "detumble", None), "gain_N_m_s", None)):
            raise InputError(f"--language writes a B-dot law, which {template} has no place for. Try --from detumble")
        files = {path: with_controller(text, code.name, gain), code: starter_code(code.suffix)}
    try:
        for taken in filter(os.path.lexists, files):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), taken)
        path.parent.mkdir(parents=True, exist_ok=True)
        for each, content in files.items():
            each.write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    print(f"Wrote {' and '.join(map(str, files))}. Edit {'them' if language else 'it'}, then: hil run {path}")


@app.command("include-folder")
def include_folder() -> None:
    """Print the folder of hil_controller.h, for an editor or a build of your own."""
    from flightsw.user.toolchain import INCLUDE_FOLDER

    print(INCLUDE_FOLDER)
