"""Commands for the bench."""

import sys
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import Arm, ScenarioName, Sets, overrides, positive
from hil.errors import Exit, InputError

app = typer.Typer()
calibrate = typer.Typer(name="calibrate", help="Work out a sensor's errors from a log.", no_args_is_help=True)

ProtocolName = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="vn100, novatel, ubx, nsp, pololu, imtq, rm3100, scpi or hil.")
]
Types = Annotated[list[str] | None, typer.Option("--type", help="A type of device that it holds. May be repeated.")]
Log = Annotated[Path, typer.Argument(metavar="FILE", help="A table of readings, or the output of `hil decode`.")]
Columns = Annotated[
    str | None, typer.Option(metavar="X,Y,Z", help="Headings or numbers from 1, if they cannot be told.")
]
Device = Annotated[str, typer.Option(help="The device's name in your scenario.")]
Into = Annotated[
    Path | None, typer.Option(metavar="SCENARIO", help="Write the result into this file, keeping its comments.")
]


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
        probe_device(protocol, port, standalone_channels(protocol, types or [], overrides(sets)), seconds, log, check)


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
        channels = standalone_channels(protocol, types or [], overrides(sets))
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


def _unit(unit: str | None, known: Mapping[str, float]) -> str | None:
    unit = unit and {"µT": "uT", "gauss": "G", "dps": "deg/s"}.get(unit, unit)
    if unit is not None and unit not in known:
        raise InputError(f"--unit {unit}: should be one of {', '.join(known)}")
    return unit


def _deliver(kind: str, device: str, keys: dict[str, Any], digits: int, into: Path | None) -> None:
    from hil.report.sheet import toml_to_paste
    from hil.scenario.editing import write_device_keys

    text = toml_to_paste({"devices": {device: keys}}, digits)
    print(text, end="")
    if into is None:
        print("# To put this in a scenario, add --into SCENARIO.")
    else:
        path = write_device_keys(into, device, kind, tomllib.loads(text)["devices"][device])
        print(f"# Written into {path}.")


@calibrate.command()
def magnetometer(
    file: Log,
    columns: Columns = None,
    unit: Annotated[
        str | None, typer.Option(help="T, G, uT, mG or nT. By default, from the heading or the size.")
    ] = None,
    field_uT: Annotated[
        float | None, positive("The true field where it was logged, to set the scale.", "--field-uT")
    ] = None,
    device: Device = "mag",
    into: Into = None,
) -> None:
    """Hard and soft iron, from a log of a slow tumble."""
    from hil.tools.calibrate_magnetometer import UNITS_T, calibrate_magnetometer

    iron = calibrate_magnetometer(
        file, columns.split(",") if columns else None, _unit(unit, UNITS_T), field_uT and field_uT * 1e-6
    )
    print(
        f"# {iron.samples} readings in {iron.unit} ({iron.skipped} lines skipped) cover {iron.coverage:.0%} of directions."
    )
    print(f"# Hard iron {', '.join(f'{each * 1e6:.2f}' for each in iron.offset_T)} µT.", end=" ")
    print(f"Corrected field {iron.field_T * 1e6:.2f} µT, with a scatter of {iron.scatter:.1%}.")
    table = {"offset_T": iron.offset_T.tolist(), "matrix": iron.matrix.tolist()}
    _deliver("magnetometer", device, {"calibration": table}, 6, into)


@calibrate.command()
def gyro(
    file: Log,
    columns: Columns = None,
    unit: Annotated[str | None, typer.Option(help="rad/s, deg/s or deg/h. By default, from the heading.")] = None,
    rate_hz: Annotated[float | None, positive("Needed if the log has no times.")] = None,
    device: Device = "gyro",
    into: Into = None,
) -> None:
    """Noise and bias walk, from the Allan deviation of a log at rest."""
    from hil.tools.calibrate_gyro import UNITS_RAD_S, calibrate_gyro

    allan = calibrate_gyro(file, columns.split(",") if columns else None, _unit(unit, UNITS_RAD_S), rate_hz)
    print("# Allan deviation in rad/s\n#     span, s          x          y          z")
    for span_s, row in list(zip(allan.spans_s, allan.deviations, strict=True))[::3]:
        print(f"# {span_s:11.4g}{''.join(f'{each:11.3g}' for each in row)}")
    noise = {"angle_random_walk_rad_rts": allan.angle_walk_rad_rts}
    if allan.walk_is_bound:
        print(f"# The log is too short to show the bias walk, which is under {allan.bias_walk_rad_s_rts:.2g} rad/s/√s.")
    else:
        noise["bias_walk_rad_s_rts"] = allan.bias_walk_rad_s_rts
    _deliver("gyro", device, noise | {"bias_rad_s": allan.bias_rad_s.tolist()}, 4, into)
