"""Commands that run a scenario."""

import gc
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import (
    Address,
    Arm,
    Link,
    LinkType,
    NoReport,
    Out,
    Realtime,
    ScenarioName,
    SerialPort,
    Sets,
    Speed,
    overrides,
    paced,
)
from hil.errors import Exit, InputError
from hil.runs.flight_child import FlightChild

app = typer.Typer()


@contextmanager
def _importing() -> Iterator[None]:
    """Modules are never garbage, and searching them for it, now and at the exit, would cost a fifth of a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@app.command()
def run(
    scenario: ScenarioName,
    out: Out = None,
    link: Link = None,
    realtime: Realtime = False,
    speed: Speed = None,
    arm: Arm = False,
    sets: Sets = None,
    no_report: NoReport = False,
) -> None:
    """Run plant and flight software, and judge the requirements."""
    with nullcontext() if link == LinkType.INPROC else closing(FlightChild()) as child:
        values = overrides(sets, link) | paced(realtime, speed)
        _run(scenario, values, out, not no_report, arm, plant_alone=False, child=child)


@app.command()
def plant(
    scenario: ScenarioName,
    out: Out = None,
    link: Link = None,
    address: Address = None,
    port: SerialPort = None,
    realtime: Realtime = False,
    speed: Speed = None,
    arm: Arm = False,
    sets: Sets = None,
    no_report: NoReport = False,
) -> None:
    """Run the plant alone, for flight software that is started elsewhere."""
    values = overrides(sets, link, address, port) | paced(realtime, speed)
    _run(scenario, values, out, not no_report, arm, plant_alone=True)


@app.command()
def flightsw(
    scenario: ScenarioName,
    link: Link = None,
    address: Address = None,
    port: SerialPort = None,
    sets: Sets = None,
    parent: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run the flight software alone, for a plant that is started elsewhere."""
    with _importing():
        from firmware_interfaces.events import RunAborted
        from firmware_interfaces.ports import PortError
        from hil.runs.flight_side import fly_alone

    values = overrides(sets, link, address, port)
    try:
        fly_alone(scenario, values | ({"link.flightsw_port": port} if port else {}), parent)
    except (RunAborted, PortError, KeyboardInterrupt) as failure:
        if parent is None or not isinstance(failure, RunAborted):  # otherwise the plant tells the user
            print(f"aborted: {str(failure) or 'interrupted'}", file=sys.stderr)
        raise typer.Exit(Exit.ABORTED) from None


@app.command()
def keys(folder: Annotated[Path, typer.Argument(help="A folder that does not exist yet.")]) -> None:
    """Make the CURVE keys that a ZeroMQ link between two computers needs."""
    from firmware_interfaces.links.zeromq import create_keys

    try:
        create_keys(folder)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    print(f"Set link.keys_folder to {folder}. Each computer needs both .key files and its own .key_secret.")


def _run(
    name: str,
    values: dict[str, Any],
    out: Path | None,
    report: bool,
    armed: bool,
    plant_alone: bool,
    child: FlightChild | None = None,
) -> None:
    with _importing():
        from hil.cli.display import print_verdict, progress_bar
        from hil.runs.launch import launch
        from hil.runs.scenario import load_scenario

    scenario = load_scenario(name, values)
    if scenario.mission.realtime.enabled:
        from hil.cli.live import live_view

        with live_view() as watch:
            result = launch(scenario, out, report, plant_alone, armed, watch, child)
    else:
        with progress_bar(scenario.name, scenario.tables.run.duration_s) as show:
            result = launch(scenario, out, report, plant_alone, armed, lambda bench: show(bench.clock.time_s), child)
    print_verdict(result)
    raise typer.Exit(result.exit_status)
