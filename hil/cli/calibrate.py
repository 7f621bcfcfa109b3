"""`hil calibrate ...`. What each prints is TOML, with its account of the log in comments."""

import logging
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hil.cli.options import positive
from hil.errors import InputError

if TYPE_CHECKING:
    from firmware_interfaces.text.axes import Choices
    from firmware_interfaces.text.labels import Unit

log = logging.getLogger("hil")
app = typer.Typer(name="calibrate", help="Work out a sensor's errors from a log.", no_args_is_help=True)

Log = Annotated[Path, typer.Argument(metavar="FILE", help="A log as a board printed it, or as a logger saved it.")]
Columns = Annotated[
    str | None, typer.Option(metavar="X,Y,Z", help="Headings or numbers from 1, if they cannot be told.")
]
Lines = Annotated[
    str | None, typer.Option(metavar="TAG", help="Words that the wanted lines have, if several sensors take turns.")
]
Device = Annotated[str, typer.Option(help="The device's name in your scenario.")]
Into = Annotated[
    Path | None, typer.Option(metavar="SCENARIO", help="Write the result into this file, keeping its comments.")
]


def _choices(columns: str | None, lines: str | None, device: str) -> "Choices":
    from firmware_interfaces.text.axes import Choices

    return Choices(columns.split(",") if columns else None, lines, device)


def _unit(text: str | None, sensor: Literal["magnetometer", "gyro"], examples: str) -> "Unit | None":
    from firmware_interfaces.text.labels import parse_unit

    try:
        return None if text is None else parse_unit(text, sensor)
    except ValueError:
        raise InputError(f"--unit {text}: should be like {examples}") from None


def _tell(account: list[str], warnings: list[str]) -> None:
    for line in account + warnings:
        print("#", "".join(filter(str.isprintable, line)))
    for warning in warnings:
        log.warning("%s", warning)


def _listed(sigmas: Iterable[float]) -> str:
    return ", ".join(f"{round(each, 12):.2g}" for each in sigmas)


def _deliver(
    kind: str, device: str, keys: dict[str, Any], digits: int, into: Path | None, flaw: str | None = None
) -> None:
    from hil.report.sheet import toml_to_paste
    from hil.scenario.editing import write_device_keys

    text = toml_to_paste({"devices": {device: keys}}, digits)
    print(text, end="")
    if flaw:
        if into is not None:
            raise InputError(f"{into} was not changed. {flaw} To use the result even so, paste it in")
    elif into is None:
        print("# To put this in a scenario, add --into SCENARIO.")
    else:
        path = write_device_keys(into, device, kind, tomllib.loads(text)["devices"][device])
        print(f"# Written into {path}.")


@app.command()
def magnetometer(
    file: Log,
    columns: Columns = None,
    lines: Lines = None,
    unit: Annotated[
        str | None, typer.Option(help="Such as uT, nT or mG, or the size of a raw count, such as 0.15uT.")
    ] = None,
    field_uT: Annotated[
        float | None, positive("The true field where it was logged, to set the scale.", "--field-uT")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="For a log from orbit: the scenario whose orbit gives the field's strength.")
    ] = None,
    allow_low_coverage: Annotated[
        bool, typer.Option("--allow-low-coverage", help="Fit hard iron alone to a partial tumble, with a warning.")
    ] = False,
    device: Device = "mag",
    into: Into = None,
) -> None:
    """Hard and soft iron, from a log of a slow tumble."""
    from hil.runs.scenario import load_scenario
    from hil.tools.calibrate_magnetometer import calibrate_magnetometer

    if field_uT and scenario:
        raise InputError("--field-uT has no effect with --scenario")
    iron = calibrate_magnetometer(
        file,
        _choices(columns, lines, device),
        _unit(unit, "magnetometer", "T, G, uT, mG or nT, or 0.15uT for counts of that size"),
        field_uT and field_uT * 1e-6,
        load_scenario(scenario) if scenario else None,
        allow_low_coverage,
    )
    _tell(iron.account, iron.warnings)
    print(f"# They cover {iron.coverage:.0%} of directions.")
    offsets = (
        f"{value * 1e6:.2f} ± {sigma * 1e6:.2g}"
        for value, sigma in zip(iron.offset_T, iron.offset_sigma_T, strict=True)
    )
    print(f"# Hard iron {', '.join(offsets)} µT (1σ).")
    print(f"# The matrix is uncertain by {'; '.join(_listed(row) for row in iron.matrix_sigma)} (1σ, by rows).")
    print(f"# Corrected field {iron.field_T * 1e6:.2f} µT, with a scatter of {iron.scatter:.1%}.", end=" ")
    print(f"The rms residual is {iron.rms_T * 1e6:.2g} µT.")
    table = {"offset_T": iron.offset_T.tolist(), "matrix": iron.matrix.tolist()}
    _deliver("magnetometer", device, {"calibration": table}, 6, into, iron.flaw)


@app.command()
def gyro(
    file: Log,
    columns: Columns = None,
    lines: Lines = None,
    unit: Annotated[
        str | None, typer.Option(help="Such as rad/s, deg/s or mdps, or the size of a raw count, such as 8.75mdps.")
    ] = None,
    rate_hz: Annotated[float | None, positive("Needed if the log has no times.")] = None,
    device: Device = "gyro",
    into: Into = None,
) -> None:
    """Noise and bias walk, from the Allan deviation of a log at rest."""
    from hil.tools.calibrate_gyro import calibrate_gyro

    stated = _unit(unit, "gyro", "rad/s, deg/s, deg/h or mdps, or 8.75mdps for counts of that size")
    allan = calibrate_gyro(file, _choices(columns, lines, device), stated, rate_hz)
    _tell(allan.account, allan.warnings)
    print("# Allan deviation in rad/s\n#     span, s          x          y          z")
    for span_s, row in list(zip(allan.spans_s, allan.deviations, strict=True))[::3]:
        print(f"# {span_s:11.4g}{''.join(f'{each:11.3g}' for each in row)}")
    print(f"# The rms residual about the bias is {allan.rms_rad_s:.2g} rad/s.")
    print(f"# The bias is uncertain by {_listed(allan.bias_sigma_rad_s)} rad/s (1σ).")
    print(f"# The angle random walk is uncertain by {allan.angle_walk_sigma_rad_rts:.2g} rad/√s (1σ).")
    noise = {"angle_random_walk_rad_rts": allan.angle_walk_rad_rts}
    if allan.walk_is_bound:
        print(f"# The log is too short to show the bias walk, which is under {allan.bias_walk_rad_s_rts:.2g} rad/s/√s.")
    else:
        print(f"# The bias walk is uncertain by {allan.bias_walk_sigma_rad_s_rts:.2g} rad/s/√s (1σ).")
        noise["bias_walk_rad_s_rts"] = allan.bias_walk_rad_s_rts
    _deliver("gyro", device, noise | {"bias_rad_s": allan.bias_rad_s.tolist()}, 4, into)
