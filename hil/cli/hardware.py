"""Commands for the bench."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Arm, ScenarioName, Sets, overrides, positive
from hil.errors import Exit, InputError

app = typer.Typer()

ProtocolName = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A driver, such as text, lis2mdl, arduino or vn100.")
]
Types = Annotated[list[str] | None, typer.Option("--type", help="A type of device that it holds. May be repeated.")]


@contextmanager
def _on_a_port() -> Iterator[Callable[[], None]]:
    from firmware_interfaces.events import RunAborted
    from firmware_interfaces.ports import PortError
    from hil.loop.interrupts import deferred_interrupts

    try:
        with suppress(RunAborted), deferred_interrupts() as check:
            yield check
    except PortError as error:
        raise InputError(str(error)) from None


@app.command()
def probe(
    protocol: ProtocolName,
    port: Annotated[str, typer.Argument(help="Any pyserial URL, or /dev/i2c-N.")],
    types: Types = None,
    sets: Sets = None,
    seconds: Annotated[float, positive("How long to read.")] = 3.0,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the readings as CSV, for `hil calibrate`.")
    ] = None,
) -> None:
    """Show a device's identity, rate, values and noise. It never moves an actuator."""
    from hil.tools.probe import probe as probe_device
    from hil.tools.standalone import standalone_channels

    with _on_a_port() as check:
        keys = overrides(sets)
        if protocol == "text" and "columns" not in keys:
            from hil.tools.probe_text import suggest

            first = suggest(port, types or [], keys, min(seconds, 3.0), check)[0]
            types, keys = [first.type], first.keys
            if first.type == "photodiodes":
                keys = {"normals": [[0, 0, 1]] * len(keys["columns"])} | keys
        probe_device(protocol, port, standalone_channels(protocol, types or [], keys), seconds, log, check)


@app.command()
def emulate(
    protocol: ProtocolName,
    port: Annotated[str | None, typer.Option(help="Serve on this port instead of a new pseudo-terminal.")] = None,
    alias: Annotated[
        Path | None, typer.Option("--as", metavar="PATH", help="A link to the port, which outlasts a restart.")
    ] = None,
    types: Types = None,
    sets: Sets = None,
    tumble: Annotated[bool, typer.Option("--tumble", help="Turn through every orientation, with some iron.")] = False,
    near: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Feel the coils that are emulated with --as PATH.")
    ] = None,
) -> None:
    """Act as a device lying still on a desk, until Ctrl-C."""
    from hil.tools.emulate import StandaloneEmulation
    from hil.tools.emulate import emulate as serve
    from hil.tools.standalone import standalone_channels

    with _on_a_port() as check:
        channels = standalone_channels(protocol, types or [], overrides(sets), "emulated")
        serve(protocol, StandaloneEmulation(channels, seed=1, tumbles=tumble, near=near), port, alias, check)


@app.command()
def decode(
    protocol: ProtocolName, file: Annotated[Path, typer.Argument(help="The bytes that the device sent.")]
) -> None:
    """Print a recording's messages as lines of JSON, in SI."""
    from hil.tools.decode import as_json, decoder_for, messages_in

    decoder, count = decoder_for(protocol), 0
    for message in messages_in(file, decoder):
        print(as_json(message))
        count += 1
    if not count:
        raise InputError(
            f"{file}: holds no {protocol} message. Check the protocol, and the baud rate it was recorded at"
        )
    print(f"{count} messages; {decoder.skipped} bytes were damaged or of another protocol", file=sys.stderr)


@app.command()
def polarity(scenario: ScenarioName, sets: Sets = None, arm: Arm = False) -> None:
    """Pulse each coil and wheel, and report a swapped or reversed axis."""
    from hil.report.sheet import print_table
    from hil.runs.scenario import load_scenario
    from hil.tools.polarity import check_polarity

    loaded = load_scenario(scenario, overrides(sets))
    if not arm and any(device.is_real and device.command.words for device in loaded.tables.devices.values()):
        raise InputError("the check moves real actuators, so it needs --arm")
    findings = check_polarity(loaded, arm)
    print_table(["Actuator", "Felt by", "Verdict"], findings)
    raise typer.Exit(Exit.FAILED if any(finding.is_fault for finding in findings) else Exit.PASSED)


@app.command()
def firmware(folder: Annotated[Path, typer.Argument(help="Such as your Arduino libraries folder.")]) -> None:
    """Copy out the Arduino library AdcsHil, with its Bench sketch and our C library."""
    from hil.tools.firmware import copy_library

    library = copy_library(folder)
    print(
        f"Wrote {library}. Open {library / 'examples' / 'Bench' / 'Bench.ino'}, check the pins at its top, and upload it."
    )
